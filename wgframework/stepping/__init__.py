"""The contract of a solver, the time schemes, and the controller of the steps."""
