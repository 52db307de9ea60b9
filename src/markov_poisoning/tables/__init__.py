"""`clean` flags and repairs whole tables, taking each column of each group as one series."""
