"""This package holds the paper's minimum-contrast estimators, and what follows from them."""
