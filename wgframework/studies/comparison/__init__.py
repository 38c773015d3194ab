"""Variants of one problem, run anywhere and scored by one yardstick."""
