"""Uncertain inputs: their laws and their correlation."""
