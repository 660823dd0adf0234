"""Distributions by name: by their parameters, their moments, two percentiles, or data."""
