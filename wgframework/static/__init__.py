"""Geodesics from the transport map: quantiles on a line, and dual ascent on a box."""
