"""Any supported file as numbered rows of text."""
