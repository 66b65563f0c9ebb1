"""Elementary functions and loop shapes: the only code that is written for one kind of processor."""
