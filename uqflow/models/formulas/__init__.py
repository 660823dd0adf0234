"""Formulas of inputs and outputs: derived inputs, and outputs that cost no run."""
