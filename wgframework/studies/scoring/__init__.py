"""Score methods on the catalogue of standard problems."""
