"""The paper's approach: each step or geodesic is one minimisation, solved by a splitter."""
