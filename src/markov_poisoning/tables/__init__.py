"""Cleaning a whole table, or many: each measured column of each group is one series."""
