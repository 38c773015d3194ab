"""Linear solves and eigenvalues with the Jacobian of a flow."""
