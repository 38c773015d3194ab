"""Steady states, their branches and first passage, built on public names alone."""
