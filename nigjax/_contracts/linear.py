"""Shares, futures and forwards, which books hold and which need no model."""

from nigjax._contracts.base import MATURITY_RULE, TerminalContract
from nigjax._core.inputs import Numeric, Rule
from nigjax._core.value import value


@value
class Linear(TerminalContract):
    """Worth the forward less `strike`: at once for a future, and else at maturity.

    A share has maturity 0 and strike 0. A strike of NaN is today's forward.
    """

    maturity: Numeric
    strike: Numeric
    is_future: Numeric

    _rules = (
        MATURITY_RULE,
        Rule(("strike",), lambda x: ~((x < 0) | (x == float("inf"))), "must be a price"),
    )
    _flags = ("is_future",)
