"""These modules turn any supported file into numbered rows of text."""
