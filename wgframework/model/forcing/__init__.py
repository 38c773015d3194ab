"""What acts on a flow from outside: open walls, a drift, noise and a source, perhaps in time."""
