"""Reading and writing tables: chains of quotes, and books of options."""
