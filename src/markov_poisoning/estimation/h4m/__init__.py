"""The exact likelihood of two first-order processes of free law, mixed by the chain."""
