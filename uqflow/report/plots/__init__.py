"""The plots. Only `canvas` and the modules that draw import matplotlib."""
