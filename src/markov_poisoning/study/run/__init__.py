"""Seeds, batches, jobs and stored results."""
