"""Whether a model is the one that made a store's runs."""
