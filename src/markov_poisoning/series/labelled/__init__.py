"""The fit of a sequence of labels: its input, its result, its figure and its files."""
