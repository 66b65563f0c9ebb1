"""Integration along the steepest-descent contour."""

from nigjax._engines.contour.method import Contour, tail_and_w

__all__ = ["Contour", "tail_and_w"]
