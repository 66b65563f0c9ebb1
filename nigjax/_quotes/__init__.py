"""Quotes in memory, as a `Chain` and as a `QuoteGrid`. It knows no file."""
