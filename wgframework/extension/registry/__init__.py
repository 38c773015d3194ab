"""Components by name, and the plugins that supply them."""
