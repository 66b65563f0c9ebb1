"""Levenberg and Marquardt's method for a mixture's long, curved valleys, in optax's form."""

from typing import TYPE_CHECKING, NamedTuple

from jax import Array

from nigjax._calibration.gauss_newton import damping_factor
from nigjax._calibration.mixture.local import Local
from nigjax._core.trees import choose, namespace

if TYPE_CHECKING:
    import optax

_LEAST_DAMPING, _MOST_DAMPING = 1e-4, 1e12
_CORRECTION_DAMPING = 30.0  # times the step's, so that a correction goes across the valley only


class DescentState(NamedTuple):
    accepted: Local
    damping: Array  # for each expiry
    growth: Array  # what a damping is multiplied by when its expiry's step next fails
    is_correcting: Array
    raised_damping: Array  # to use if the correction fails as well


def corrected_gauss_newton(
    first_damping: Array, interval: Array
) -> "optax.GradientTransformationExtraArgs":
    """`update` takes the keyword `local`, the loss near the point that it is called at.
    `interval` is that of each tile of the walls.

    A long step along a curved valley ends up its side. So a step that fails is not given up at
    once: one more goes back down from there, and the two are judged together.
    """
    xp = namespace(first_damping)

    def init(rows: Array) -> DescentState:
        two, no = xp.float64(2), xp.bool_(False)
        return DescentState(Local.unknown(rows, interval), first_damping, two, no, first_damping)

    def update(
        _: Array, state: DescentState, rows: Array, *, local: Local
    ) -> tuple[Array, DescentState]:
        last = state.accepted
        is_better, gain = local.improves_on(last), local.gain_over(last)
        is_blamed = ~(gain > 0) | (~is_better & (gain > 0).all())
        factor = xp.maximum(damping_factor(gain), xp.where(is_better, 0, 1))
        judged = state.damping * xp.where(is_blamed, state.growth, factor)

        corrects = ~is_better & ~state.is_correcting & xp.isfinite(local.value)
        after_correction = xp.where(is_better, 0.7 * state.damping, state.raised_damping)
        damping = xp.where(state.is_correcting, after_correction, judged)
        damping = xp.clip(xp.where(corrects, state.damping, damping), _LEAST_DAMPING, _MOST_DAMPING)
        growth = xp.where(is_better, 2, xp.where(corrects, 1, 2) * state.growth)

        origin = choose(is_better | corrects, local, last)
        point = origin.next_point(xp.where(corrects, _CORRECTION_DAMPING * damping + 1, damping))
        best = choose(is_better, local, last)
        return point - rows, DescentState(best, damping, growth, corrects, 2 * judged)

    import optax  # only to trace a fit: a cached one does without

    return optax.GradientTransformationExtraArgs(init, update)
