"""The mathematics of rare events, on NumPy and SciPy alone."""
