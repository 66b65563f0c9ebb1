"""The contracts. Each knows its own terms and its payoff, and nothing of how it is priced."""

from nigjax._contracts.barriers import Barrier, Touch
from nigjax._contracts.base import Contract, sign_of
from nigjax._contracts.paths import (
    American,
    Asian,
    Bermudan,
    Lookback,
    PathContract,
)
from nigjax._contracts.structured import Autocallable, PathPayoff
from nigjax._contracts.terminal import (
    AssetOrNothing,
    CappedCashOrNothing,
    CashOrNothing,
    European,
    Gap,
    LogContract,
    LogOption,
    Payoff,
    PowerAssetOrNothing,
    PowerCashOrNothing,
    PowerEuropean,
)
from nigjax._contracts.variance import VarianceSwap

__all__ = [
    "American",
    "Asian",
    "AssetOrNothing",
    "Autocallable",
    "Barrier",
    "Bermudan",
    "CappedCashOrNothing",
    "CashOrNothing",
    "Contract",
    "European",
    "Gap",
    "LogContract",
    "LogOption",
    "Lookback",
    "PathContract",
    "PathPayoff",
    "Payoff",
    "PowerAssetOrNothing",
    "PowerCashOrNothing",
    "PowerEuropean",
    "Touch",
    "VarianceSwap",
    "sign_of",
]
