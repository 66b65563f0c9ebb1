"""Large batches in chunks of one size, each spread over every device."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

from nigjax._contracts import Contract, PathContract
from nigjax._core import inputs, placement
from nigjax._core.naming import public
from nigjax._core.trees import chunk
from nigjax._engines.base import Method
from nigjax._kernels import devices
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
    mesh = devices.split_over(tuple(jax.devices())).mesh
    return jax.jit(run, out_shardings=NamedSharding(mesh, PartitionSpec()))  # to every process


def _chunk(column: Any, start: int, size: int) -> Any:
    if not np.ndim(column):
        return column
    return devices.spread(chunk(column, start, size), tuple(jax.devices()))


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
        GPU 4 or 16 times as many for a batch that fills them.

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
    count = math.prod(shape)
    size = devices.chunk_length(count, chunk_size)

    def flatten(x: Any) -> Any:
        return np.broadcast_to(x, shape).reshape(-1) if np.ndim(x) else x

    values: Any = jax.tree.map(placement.on_host, (contract, model, market))
    if is_tabulated and jax.device_count() == 1:  # its tables stay on the device
        values = values[0], model, values[2]
    values = [value._map_options(flatten) for value in values]

    def launch(start: int) -> tuple:
        with jax.transfer_guard("allow"):  # these transfers are the purpose
            chunks = [value._map_options(lambda x: _chunk(x, start, size)) for value in values]
            parts = _kernel(method, greeks, is_tabulated)(*chunks)
            for part in parts:
                part.copy_to_host_async()
        return parts

    dtype = evaluation.float_type(contract, model._without_tables(), market)
    results = np.empty((len(Greeks._fields) if greeks else 1, count), dtype)
    running = launch(0) if count else ()
    for start in range(0, count, size):
        # The next chunk is on its way to the devices while this one is collected.
        finished, running = running, launch(start + size) if start + size < count else ()
        for row, part in zip(results, jax.device_get(finished), strict=True):
            row[start : start + size] = part.reshape(-1)[: count - start]
    results = results.reshape(len(results), *shape)
    evaluation.raise_if_lawless(results[0], model, contract)
    evaluation.raise_if_refused(results[0], method, contract)
    found = Greeks(*results) if greeks else results[0]
    if is_tabulated:
        exact = partial(price_batch, greeks=greeks, chunk_size=chunk_size)
        found = tabulated.with_exact_rest(found, exact, contract, model, market)
    return found
