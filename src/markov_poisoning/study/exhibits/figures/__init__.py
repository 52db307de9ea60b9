"""The kinds of figure in a study. Each is a function of an `Exhibit` and the `Results`."""
