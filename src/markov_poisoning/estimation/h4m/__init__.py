"""The exact likelihood of two Gaussian AR(1) processes, mixed by the chain."""
