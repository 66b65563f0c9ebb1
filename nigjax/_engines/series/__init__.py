"""Aguilar's residue series, as printed and regrouped."""

from nigjax._engines.series.method import Series

__all__ = ["Series"]
