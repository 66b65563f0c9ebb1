"""Pricing a book, block by block."""
