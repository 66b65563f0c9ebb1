"""The contracts. Each knows its own terms and its payoff, and nothing of how it is priced."""

from nigjax._contracts.base import Contract, sign_of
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

__all__ = [
    "AssetOrNothing",
    "CappedCashOrNothing",
    "CashOrNothing",
    "Contract",
    "European",
    "Gap",
    "LogContract",
    "LogOption",
    "Payoff",
    "PowerAssetOrNothing",
    "PowerCashOrNothing",
    "PowerEuropean",
    "sign_of",
]
