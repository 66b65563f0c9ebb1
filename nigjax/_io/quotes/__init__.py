"""From a vendor's table to a clean `Chain`. No pricing engine is used here."""
