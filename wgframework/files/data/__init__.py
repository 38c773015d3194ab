"""Reading users' data: images, tables and containers of arrays."""
