"""`greeks`, for every contract."""

from nigjax._contracts import Contract, PathContract
from nigjax._core.naming import public
from nigjax._engines.base import Method
from nigjax._models.base import Model
from nigjax._models.market import AnyMarket
from nigjax._pricing import evaluation, paths
from nigjax._pricing.expansion import Greeks, compiled_greeks
from nigjax._pricing.tabulated import verbs as tabulated


@public
def greeks(
    contract: Contract, model: Model, market: AnyMarket, method: Method | None = None
) -> Greeks:
    """Find the price and eight sensitivities of each option, by automatic differentiation.

    On a `Surface` or a `MarketCurve`, the sensitivities are to the flat parameters at the option's
    own maturity, and theta follows them along the curve. For a contract that sees the path, they
    are to the same change at every date.

    contract, model, market, method: as in `nj.price`.

    Returns `Greeks`, which has the units.

    >>> model, market = nj.NIG(8.9932, -4.5176, 1.1528), nj.Market(spot=4000, rate=0.01)
    >>> g = nj.greeks(nj.European(strike=4000, maturity=1.0), model, market)
    >>> round(float(g.price), 4), round(float(g.delta), 4)
    (678.8118, 0.6198)
    """
    contract = evaluation.admit(contract, model, market)
    if tabulated.serves(contract, model, method):
        return tabulated.run(tabulated.greeks, greeks, contract, model, market)
    model = model._without_tables()
    method = evaluation.resolve_method(contract, method)
    if isinstance(contract, PathContract):
        rows = paths.answered("give the Greeks of", contract, model, market, method, paths.GREEKS)
        return Greeks(*paths.as_arrays(rows[:-1]))
    result = evaluation.run(compiled_greeks, method, contract, model, market)
    evaluation.raise_if_lawless(result.price, model, contract)
    evaluation.raise_if_refused(result.price, method, contract, "give the Greeks of")
    return result
