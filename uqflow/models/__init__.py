"""How one run is made: a Python function or an external command."""
