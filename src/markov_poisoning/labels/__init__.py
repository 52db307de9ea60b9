"""Poisoned sequences of labels. A label is an integer code here; `chain.py` also knows its name."""
