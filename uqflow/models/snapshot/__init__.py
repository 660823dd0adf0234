"""A Python function, frozen once, so that every process runs what was hashed."""
