"""New plugin packages, each with a working example of one kind of component."""
