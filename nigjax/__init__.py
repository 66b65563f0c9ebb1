"""Differentiable option pricing and calibration for the exponential NIG model, on JAX.

Importing nigjax turns on JAX's 64-bit mode, unless the variable JAX_ENABLE_X64 is set.
"""

import importlib as _importlib
import pathlib as _pathlib
import sys as _sys
import typing as _typing

from nigjax._core import source as _source  # noqa: F401 (notes which files are there)
from nigjax._core.naming import OldModules as _OldModules
from nigjax._core.precision import use_64_bits as _use_64_bits
from nigjax._core.version import __version__ as __version__

SAMPLE_CHAIN = _pathlib.Path(__file__).parent / "data" / "synthetic_chain.csv"
"""A synthetic quote file to try the package on."""

SAMPLE_BOOK = SAMPLE_CHAIN.with_name("synthetic_book.csv")
"""A synthetic book of positions on that file's underlying."""

# Every name loads on first use, so that `nigjax --help` does not wait for JAX.
if _typing.TYPE_CHECKING:
    from nigjax import approximations, diagnostics, distribution, special
    from nigjax._books.pricing import price_book, price_table
    from nigjax._books.stream import BookSummary
    from nigjax._bulk import calibrate_all
    from nigjax._calibration.arrays import ArrayFit, calibrate_arrays
    from nigjax._calibration.unconstrained import unconstrained
    from nigjax._contracts import (
        American,
        Asian,
        AssetOrNothing,
        Autocallable,
        Barrier,
        Bermudan,
        CappedCashOrNothing,
        CashOrNothing,
        European,
        Gap,
        LogContract,
        LogOption,
        Lookback,
        PathPayoff,
        Payoff,
        PowerAssetOrNothing,
        PowerCashOrNothing,
        PowerEuropean,
        Touch,
        VarianceSwap,
    )
    from nigjax._core.notices import DataWarning
    from nigjax._engines.contour import Contour
    from nigjax._engines.fourier import FFT, CarrMadan, Lewis
    from nigjax._engines.monte_carlo import MonteCarlo
    from nigjax._engines.paths.method import Elements
    from nigjax._engines.series import Series
    from nigjax._fit import Fit, calibrate, load_fit
    from nigjax._kernels.disk_cache import use_disk_cache
    from nigjax._models.bass import Bass
    from nigjax._models.market import Market, MarketCurve
    from nigjax._models.mixture.constant import Mixture
    from nigjax._models.mixture.surface import MixtureSurface
    from nigjax._models.nig import NIG
    from nigjax._models.surface import Surface
    from nigjax._pricing.chunks import price_batch
    from nigjax._pricing.expansion import Greeks
    from nigjax._pricing.greeks import greeks
    from nigjax._pricing.implied import implied_volatility
    from nigjax._pricing.paths.samples import Process
    from nigjax._pricing.prices import confidence_interval, price
    from nigjax._pricing.shifts import shift_volatility
    from nigjax._pricing.tabulated.model import Tabulated
    from nigjax._pricing.vega import vega
    from nigjax._pricing.volatilities import BlackGreeks, black_greeks, local_volatility, volatility
    from nigjax._quotes.chain import Chain
    from nigjax._quotes.grid import QuoteGrid
    from nigjax._reading.chains.reader import read_chain, read_chains
    from nigjax._risk import book_risk
    from nigjax._risk.backtest import backtest
    from nigjax._risk.backtest.result import Backtest
    from nigjax._risk.explain import explain
    from nigjax._risk.explain.result import Explanation
    from nigjax._risk.result import Risk
    from nigjax._valuation.direct import measures

_SUBMODULES = ("approximations", "diagnostics", "distribution", "special")
_HOMES = {
    "_books.pricing": "price_book price_table",
    "_books.stream": "BookSummary",
    "_pricing.chunks": "price_batch",
    "_calibration.unconstrained": "unconstrained",
    "_calibration.arrays": "ArrayFit calibrate_arrays",
    "_bulk": "calibrate_all",
    "_fit": "Fit calibrate load_fit",
    "_contracts": "AssetOrNothing CappedCashOrNothing CashOrNothing European Gap LogContract "
    "LogOption Payoff PowerAssetOrNothing PowerCashOrNothing PowerEuropean "
    "American Asian Barrier Bermudan Lookback Autocallable PathPayoff Touch VarianceSwap",
    "_engines.contour": "Contour",
    "_engines.fourier": "FFT CarrMadan Lewis",
    "_engines.monte_carlo": "MonteCarlo",
    "_engines.paths.method": "Elements",
    "_engines.series": "Series",
    "_pricing.expansion": "Greeks",
    "_pricing.greeks": "greeks",
    "_pricing.implied": "implied_volatility",
    "_pricing.tabulated.model": "Tabulated",
    "_pricing.shifts": "shift_volatility",
    "_valuation.direct": "measures",
    "_pricing.vega": "vega",
    "_pricing.volatilities": "BlackGreeks black_greeks local_volatility volatility",
    "_kernels.disk_cache": "use_disk_cache",
    "_models.bass": "Bass",
    "_models.market": "Market MarketCurve",
    "_models.mixture.constant": "Mixture",
    "_models.mixture.surface": "MixtureSurface",
    "_models.nig": "NIG",
    "_core.notices": "DataWarning",
    "_pricing.paths.samples": "Process",
    "_pricing.prices": "confidence_interval price",
    "_quotes.chain": "Chain",
    "_quotes.grid": "QuoteGrid",
    "_reading.chains.reader": "read_chain read_chains",
    "_models.surface": "Surface",
    "_risk": "book_risk",
    "_risk.result": "Risk",
    "_risk.backtest": "backtest",
    "_risk.backtest.result": "Backtest",
    "_risk.explain": "explain",
    "_risk.explain.result": "Explanation",
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}

__all__ = [
    "FFT",
    "NIG",
    "SAMPLE_BOOK",
    "SAMPLE_CHAIN",
    "American",
    "ArrayFit",
    "Asian",
    "AssetOrNothing",
    "Autocallable",
    "Backtest",
    "Barrier",
    "Bass",
    "Bermudan",
    "BlackGreeks",
    "BookSummary",
    "CappedCashOrNothing",
    "CarrMadan",
    "CashOrNothing",
    "Chain",
    "Contour",
    "DataWarning",
    "Elements",
    "European",
    "Explanation",
    "Fit",
    "Gap",
    "Greeks",
    "Lewis",
    "LogContract",
    "LogOption",
    "Lookback",
    "Market",
    "MarketCurve",
    "Mixture",
    "MixtureSurface",
    "MonteCarlo",
    "PathPayoff",
    "Payoff",
    "PowerAssetOrNothing",
    "PowerCashOrNothing",
    "PowerEuropean",
    "Process",
    "QuoteGrid",
    "Risk",
    "Series",
    "Surface",
    "Tabulated",
    "Touch",
    "VarianceSwap",
    "approximations",
    "backtest",
    "black_greeks",
    "book_risk",
    "calibrate",
    "calibrate_all",
    "calibrate_arrays",
    "confidence_interval",
    "diagnostics",
    "distribution",
    "explain",
    "greeks",
    "implied_volatility",
    "load_fit",
    "local_volatility",
    "measures",
    "price",
    "price_batch",
    "price_book",
    "price_table",
    "read_chain",
    "read_chains",
    "shift_volatility",
    "special",
    "unconstrained",
    "use_disk_cache",
    "vega",
    "volatility",
]


def __getattr__(name: str) -> object:
    if name in _SUBMODULES:
        return _importlib.import_module(f"nigjax.{name}")
    if name not in _HOME_OF:
        raise AttributeError(f"module 'nigjax' has no attribute {name!r}")
    globals()[name] = getattr(_importlib.import_module(f"nigjax.{_HOME_OF[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


_sys.meta_path.append(_OldModules())
_use_64_bits()
