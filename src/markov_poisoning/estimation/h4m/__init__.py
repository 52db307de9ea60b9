"""This package maximises the exact likelihood of two first-order processes mixed by the chain."""
