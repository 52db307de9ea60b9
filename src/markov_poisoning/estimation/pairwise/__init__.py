"""A composite likelihood on binned pairs, which needs no model of the gold standard."""
