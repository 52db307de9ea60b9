"""Which columns tell the time, and the axis on which that lays the values."""
