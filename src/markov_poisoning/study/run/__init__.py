"""This package draws a study's replicates, fits them in batches, and stores the results."""
