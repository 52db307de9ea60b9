"""Each kind of figure is a function here, which takes an `Exhibit` and the `Results`."""
