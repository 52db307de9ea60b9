"""A user's table, written again in its own format with columns added at its right."""
