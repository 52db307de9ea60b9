"""The general case: a gold standard that grows with the evidence, learnt from the series."""
