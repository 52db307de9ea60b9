"""These modules write a user's table again in its own format, with columns added."""
