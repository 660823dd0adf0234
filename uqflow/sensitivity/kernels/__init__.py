"""The mathematics of the sensitivity indices, on NumPy and SciPy alone."""
