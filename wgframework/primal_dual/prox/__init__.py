"""Proximal operators of the action."""
