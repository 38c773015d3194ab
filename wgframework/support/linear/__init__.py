"""Linear solves that all solvers share: factorisation and multigrid."""
