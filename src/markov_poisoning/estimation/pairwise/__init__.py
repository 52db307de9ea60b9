"""This package maximises a composite likelihood of binned pairs, with no model of the gold."""
