"""Time-stepping schemes, each made of one or more minimisations a step."""
