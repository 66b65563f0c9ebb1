"""The engines for contracts that see the path."""
