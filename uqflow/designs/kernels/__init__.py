"""The mathematics of the designs, on NumPy and SciPy alone."""
