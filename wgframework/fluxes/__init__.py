"""The finite-volume equation of a flow, for any integrator."""
