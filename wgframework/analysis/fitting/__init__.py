"""Models fitted to snapshots of a density or of particles."""
