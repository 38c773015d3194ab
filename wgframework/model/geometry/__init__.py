"""Where mass lives: cells, their volumes and the faces between them."""
