"""These modules find the block of data in a sheet, and then the names above it."""
