"""Polynomial chaos expansions: fitting, validation and prediction."""
