"""Large batches in chunks of one size, each spread over every device."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jax
import numpy as np

from nigjax._contracts import Contract, PathContract
from nigjax._core import inputs, placement
from nigjax._core.naming import public
from nigjax._engines.base import Method
from nigjax._kernels import devices, transfers
from nigjax._kernels.offload import offloaded
from nigjax._kernels.stepwise import is_long
from nigjax._models.base import Model
from nigjax._models.market import AnyMarket
from nigjax._pricing import evaluation, paths
from nigjax._pricing.estimates import compiled_price
from nigjax._pricing.expansion import Greeks, compiled_greeks
from nigjax._pricing.tabulated import verbs as tabulated


@cache
def _kernel(method: Method, greeks: bool, is_tabulated: bool) -> Callable[..., Any]:
    def run(*values: Any) -> tuple:
        if is_tabulated:
            return tuple(tabulated.greeks(*values)) if greeks else (tabulated.price(*values),)
        if greeks:
            return tuple(compiled_greeks(*values, method))
        return (compiled_price(*values, method),)

    if jax.process_count() == 1:
        return run
    # The results go to every process.
    return jax.jit(run, out_shardings=transfers.sharding(tuple(jax.devices()), is_split=False))


def _on_the_devices(
    kernel: Callable[..., Any], values: tuple, shape: tuple[int, ...], chunk_size: int
) -> tuple:
    """Take a contract, a model and a market through a kernel, and return NumPy's arrays."""
    columns: list[np.ndarray] = []

    def taken_out(x: Any) -> Any:
        if not np.ndim(x):
            return x
        columns.append(x := placement.on_host(x))
        return np.zeros(1, x.dtype)

    shared = [x._map_options(taken_out) for x in values]

    def work(halvings: int) -> tuple:
        kept = transfers.resident(shared)

        def of_chunk(*parts: Any) -> tuple:
            remaining = iter(parts)
            own = (x._map_options(lambda x: next(remaining) if np.ndim(x) else x) for x in kept)
            return kernel(*own)

        size = devices.chunk_length(math.prod(shape), chunk_size, halvings)
        return transfers.streamed(of_chunk, columns, shape, size)

    if jax.process_count() > 1:  # one process cannot take another course alone
        with placement.running_on(placement.batch_devices()[0], tuple(jax.devices())):
            return work(0)
    pays = is_long(math.prod(shape)) or chunk_size is not devices.SUITABLE
    return offloaded(work, "a batch of prices", pays=pays)


@public
def price_batch(
    contract: Contract,
    model: Model,
    market: AnyMarket,
    *,
    greeks: bool = False,
    chunk_size: int = devices.SUITABLE,
) -> Any:
    """Run `nj.price` or `nj.greeks` on a batch of any size, on all devices.

    One compilation serves every batch size, and device memory stays bounded. Under
    `jax.distributed`, every process passes the same arguments and gets the whole result. Contracts
    that see the path take one device, a pass at a time.

    contract, model, market: as in `nj.price`. They must not be traced.
    greeks: True for `Greeks`, in place of the prices alone.
    chunk_size: how many options each device takes at a time. By default that is 65,536, and on a
        GPU 4 or 16 times as many for a batch that fills them, if its memory allows.

    Returns NumPy's arrays.

    >>> option = nj.European(np.linspace(50, 150, 100_001), maturity=1.0)
    >>> nj.price_batch(option, nj.NIG(10, -4, 0.4), nj.Market(100)).shape
    (100001,)
    """
    inputs.check_count("chunk_size", chunk_size, 1)
    contract = evaluation.admit(contract, model, market)
    if not inputs.all_concrete((contract, model, market)):
        raise ValueError("price_batch takes concrete arrays: under jit, grad or vmap, use nj.price")
    if not (is_tabulated := tabulated.serves(contract, model)):
        model = model._without_tables()
    method = evaluation.resolve_method(contract, None)
    if isinstance(contract, PathContract):
        rows = paths.answered("price", contract, model, market, method, paths.GREEKS * greeks)
        return Greeks(*rows[:-1]) if greeks else rows[0]
    contract = evaluation.with_current_function(contract, model, market)
    shape = evaluation.shape_of(contract, model, market)
    if math.prod(shape):
        kernel = _kernel(method, greeks, is_tabulated)
        results = _on_the_devices(kernel, (contract, model, market), shape, chunk_size)
    else:
        dtype = evaluation.float_type(contract, model._without_tables(), market)
        results = tuple(np.empty((len(Greeks._fields), *shape), dtype))
    evaluation.raise_if_lawless(results[0], model, contract)
    evaluation.raise_if_refused(results[0], method, contract)
    found = Greeks(*results) if greeks else results[0]
    if is_tabulated:
        exact = partial(price_batch, greeks=greeks, chunk_size=chunk_size)
        found = tabulated.with_exact_rest(found, exact, contract, model, market)
    return found
