"""A fit is saved here in a lasting form, and is applied from that to new values."""
