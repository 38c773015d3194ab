"""Discretizations of the continuity equation in space and inner time."""
