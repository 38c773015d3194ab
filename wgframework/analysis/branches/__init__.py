"""Branches of steady states, and their critical points."""
