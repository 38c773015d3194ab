"""Solvers: whole methods for a flow or a geodesic."""
