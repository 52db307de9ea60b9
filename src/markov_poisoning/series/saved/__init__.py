"""The lasting form of a fit, and what it does with new values."""
