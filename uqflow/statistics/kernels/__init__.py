"""The mathematics of the statistics, on NumPy and SciPy alone."""
