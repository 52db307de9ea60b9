"""These modules tell what a cell holds, and turn a column of cells into numbers."""
