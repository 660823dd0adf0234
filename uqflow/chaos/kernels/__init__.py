"""The mathematics of a polynomial chaos expansion, on NumPy and SciPy alone."""
