"""Reading a study file: from YAML text to a checked `Study`."""
