"""Errors, checks of input, limits, compilation, formulas and linear solves."""
