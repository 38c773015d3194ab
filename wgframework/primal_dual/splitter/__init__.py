"""Iterations that minimise one discrete problem."""
