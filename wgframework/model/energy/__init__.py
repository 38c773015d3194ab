"""Energies, and the terms that solvers split them into."""
