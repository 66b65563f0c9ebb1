"""The NIG law, the models built on it, and markets."""
