"""Uncertain inputs: their distributions and their correlation."""
