"""The points at which a model is run."""
