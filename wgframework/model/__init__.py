"""What is to be solved: a geometry, an energy and the forcing."""
