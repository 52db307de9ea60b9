"""Reading a series from a file as people really save it."""
