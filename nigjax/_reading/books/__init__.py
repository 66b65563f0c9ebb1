"""From a table's cells to contracts and positions."""
