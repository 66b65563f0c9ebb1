"""Why a path contract has no price, other than for its method's tolerance."""

import enum


class Failure(enum.IntEnum):
    NONE = 0
    ARBITRAGE = enum.auto()
    UNSOLVED = enum.auto()
    PAYOFF = enum.auto()
    TOO_WIDE = enum.auto()


REASONS = {
    Failure.ARBITRAGE: (
        "the model has calendar arbitrage before this maturity: an option loses value with time, "
        "so no process has its laws. Use a converged fit with the structure mixture"
    ),
    Failure.UNSOLVED: (
        "a step of the Bass process did not converge. Pass nj.Bass(model, driver) with a driver "
        "that is nearer to the model's own jumps"
    ),
    Failure.TOO_WIDE: (
        "the law at this maturity is too wide for a Bass process: its volatility × √maturity is "
        "over 4. Check that the maturity is in years, or give a shorter one"
    ),
    Failure.PAYOFF: (
        "its function returned NaN or infinity on some path. Guard its logarithms, roots and "
        "quotients"
    ),
}
