"""This package defines the hidden chain, the gold standards and the poisons, and simulates them."""
