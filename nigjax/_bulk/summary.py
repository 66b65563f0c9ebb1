"""The table with a row for each chain."""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd
import pyarrow as pa

from nigjax._calibration import carry, tenors
from nigjax._calibration.result import Result
from nigjax._core.notices import printable

_TEXT, _NUMBER, _COUNT = pa.string(), pa.float64(), pa.int64()
SCHEMA = pa.schema(
    {
        **dict.fromkeys(["underlying", "quote_date", "quote_time", "error"], _TEXT),
        "spot": _NUMBER,
        **dict.fromkeys(["expiries", "quotes", "dropped"], _COUNT),
        **dict.fromkeys(["inside_spread", "rmse_volatility", "rmse_price"], _NUMBER),
        "converged": pa.bool_(),
        **dict.fromkeys(tenors.COLUMNS, _NUMBER),
        **dict.fromkeys(["file", "warnings"], _TEXT),
        **dict.fromkeys(["rate", "borrow", "dividends", "next_dividend"], _NUMBER),
        "next_ex_date": _TEXT,
    }
)


def row_of(fit: Result, heard: Sequence[str] = ()) -> dict[str, Any]:
    """What a fit says of itself, with the warnings that were `heard` while it was made."""
    warnings = dict.fromkeys(map(printable, filter(None, [*heard, *fit.notes, fit._warning])))
    row = {
        "spot": float(fit.spot),
        "expiries": len(fit.slices),
        "quotes": sum(one.quotes for one in fit.slices),
        "dropped": sum(fit.dropped.values()),
        "inside_spread": fit.inside_spread,
        "rmse_volatility": fit.rmse_volatility,
        "rmse_price": fit.rmse_price,
        "converged": fit.converged,
        **tenors.at_tenors(fit),
        **carry.summary_of(fit),
        "warnings": "\n".join(warnings) or None,
    }
    return {name: x for name, x in row.items() if x is not None and not pd.isna(x)}


def table_of(rows: Iterable[dict[str, Any]]) -> pa.Table:
    table = pa.Table.from_pylist([{"converged": False} | row for row in rows], SCHEMA)
    return table.sort_by([(name, "ascending") for name in SCHEMA.names[:4]])
