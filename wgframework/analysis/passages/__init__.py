"""First passages."""
