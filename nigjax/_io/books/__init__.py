"""Books: tables with one option a row, priced as a stream."""
