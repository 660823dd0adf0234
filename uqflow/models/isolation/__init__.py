"""Processes of a model's own, so that a crash or a time-out fails one run alone."""
