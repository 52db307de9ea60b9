"""These modules find the columns that tell the time, and put the values in time order."""
