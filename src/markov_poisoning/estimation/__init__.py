"""This package holds the estimators. `methods` lists them, and `estimate` says what they offer."""
