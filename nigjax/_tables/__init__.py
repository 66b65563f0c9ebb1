"""From bytes to cells, and back: streams, formats, numbers and dates. It knows no finance."""
