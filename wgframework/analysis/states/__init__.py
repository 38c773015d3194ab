"""Steady states, their modes and their symmetries."""
