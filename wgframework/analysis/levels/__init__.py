"""The same problem on coarser cells, and the errors that follow from it."""
