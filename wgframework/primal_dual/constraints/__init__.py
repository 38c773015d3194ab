"""The sets that the discrete constraints must land in."""
