"""The standard problems, and comparisons and scores of methods on them."""
