"""The block of data in a sheet, found by its regular rows, and then its names, found upwards."""
