"""From cells to a `Chain` (chains/) or to positions (books/). It prices no book."""
