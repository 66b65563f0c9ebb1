"""`calibrate_all`: a fit for each chain of a market or of a history.

`run` is the whole, in order. The `job` is its checked options. `dispatch` hands each chain's raw
rows to one of the `executors`, where `work` reads and fits them. Only the caller writes to the
`folder`, whose files each carry their row of the `summary`.
"""

import contextlib
import datetime as dt
import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import pandas as pd

from nigjax._bulk.run import run
from nigjax._calibration.result import Result
from nigjax._core import notices
from nigjax._core.files import PathLike
from nigjax._core.naming import public
from nigjax._engines.contour import Contour
from nigjax._engines.series import Series
from nigjax._models.base import Model
from nigjax._reading.chains.reader import Sheet
from nigjax._report import kinds


@public
def calibrate_all(
    sources: Any,
    output: PathLike,
    *,
    structure: str = "mixture",
    executor: Executor | None = None,
    underlying: str | Sequence[str] | None = None,
    dividends: Any = None,
    events: Any = None,
    quote_date: Any = None,
    expiry: Any = None,
    spot: float | None = None,
    rate: float | None = None,
    dividend: float | None = None,
    columns: Mapping[str, str] | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    exercise: str | None = None,
    sheet: Sheet = None,
    exchange: str | None = None,
    expiry_time: str | dt.time | None = None,
    keep_stale: bool = False,
    min_maturity: float = 0.0,
    max_maturity: float = math.inf,
    min_moneyness: float = 0.0,
    max_moneyness: float = math.inf,
    loss: str | None = None,
    method: Contour | Series | None = None,
    fixed: Mapping[str, float] | None = None,
    start: Result | Model | None = None,
    robust: bool = False,
    max_steps: int | None = None,
    components: int | None = None,
    clock: str | None = None,
) -> pd.DataFrame:
    """Fit each underlying on each quote date, and return a row for each chain in the folder.

    It writes `output/UNDERLYING/DATE.json` and `output/summary.parquet`. A chain that fails has its
    reason under `error`. One that is there already is fitted again only if its quotes or options
    have changed. Each kind of warning is given once, with its count.

    sources: files, folders, patterns, a partitioned Parquet data set, or tables; one or a list.
    executor: any `concurrent.futures.Executor`, or a Dask client; by default this machine's cores.
    underlying: the names to keep; or the one name of tables that give none.
    dividends, events: a table or a file with a column `underlying`, or a mapping by name to what
        `nj.read_chain` and `nj.calibrate` take. Each chain takes the events that it can measure.
        With dividends="implied", each chain's come from its own quotes.
    output: the folder of fits.
    quote_date, expiry, spot, rate, dividend, columns, day_first, decimal, exercise, sheet,
        exchange, expiry_time, keep_stale: as in `nj.read_chain`.
    min_maturity, max_maturity, min_moneyness, max_moneyness: as in `Chain.select`.
    structure, loss, method, fixed, start, robust, max_steps, components, clock: as in
        `nj.calibrate`.

    Returns the summary, as a DataFrame.

    >>> summary = nj.calibrate_all(nj.SAMPLE_CHAIN, "fits")
    >>> summary.file[0], round(float(summary.atm_volatility_30[0]), 2)
    ('SYNTHETIC/2025-01-15.json', 0.16)
    """
    done = run(dict(locals()), lambda _: contextlib.nullcontext(lambda share: None))
    for line in kinds.counted(done.own, "warnings"):
        notices.warn(line)
    if failures := kinds.counted(done.own, "error"):
        count = f"{done.own.error.notna().sum():,} of {len(done.own):,}"
        notices.warn(f"{count} chains failed, and the column `error` says why. {failures[0]}")
    if count := (done.own.error.isna() & ~done.own.converged).sum():
        notices.warn(f"{count:,} of the fits did not converge: see the column `converged`")
    return done.whole
