"""The field's standard problems, each with its source and its reference solution."""
