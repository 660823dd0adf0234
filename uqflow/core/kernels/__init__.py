"""Mergeable sums and their intervals, on NumPy and SciPy alone."""
