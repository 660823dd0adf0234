"""The mathematics of distributions and their dependence, on NumPy and SciPy alone."""
