"""One pricer for each way in which a contract is valued. `base` says what they answer."""

from nigjax._contracts import American, PathContract
from nigjax._contracts.bundle import Bundle
from nigjax._contracts.linear import Linear
from nigjax._valuation.positions import Positions
from nigjax._valuation.pricers.american import AmericanPricer
from nigjax._valuation.pricers.base import Pricer
from nigjax._valuation.pricers.bundle import BundlePricer
from nigjax._valuation.pricers.linear import LinearPricer
from nigjax._valuation.pricers.path import PathPricer
from nigjax._valuation.pricers.terminal import TerminalPricer
from nigjax._valuation.state import MarketState


def pricer_for(positions: Positions, state: MarketState) -> Pricer:
    """Choose the pricer for this kind of contract."""
    contract, underlying = positions.contract, state.underlying(int(positions.underlying_index[0]))
    if isinstance(contract, American) and underlying.dividends is not None:
        return AmericanPricer(positions, state)
    if isinstance(contract, PathContract):
        return (BundlePricer if isinstance(contract, Bundle) else PathPricer)(positions, state)
    return (LinearPricer if isinstance(contract, Linear) else TerminalPricer)(positions, state)
