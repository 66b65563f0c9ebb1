"""The words for a call and a put."""

import numpy as np
import pandas as pd

from nigjax._tables.base import sample
from nigjax._tables.names import TRUTH, look_up_cells, normalise

_CALL_WORDS = (
    "c call calls ce calloption kaufoption 认购 認購 看涨 看涨期权 买权 買權 コール 콜 колл"
)
_PUT_WORDS = (
    "p put puts pe putoption verkaufsoption 认沽 認沽 看跌 看跌期权 卖权 賣權 プット 풋 пут"
)
_SIDES = dict.fromkeys(map(normalise, _CALL_WORDS.split()), 1.0)
_SIDES |= dict.fromkeys(map(normalise, _PUT_WORDS.split()), 0.0)


def option_sides(cells: pd.Series, true_is_call: bool = False) -> np.ndarray:
    """1 for a call, 0 for a put and NaN for anything else."""
    return look_up_cells(cells, _SIDES | TRUTH if true_is_call else _SIDES, np.nan)


def holds_sides(cells: pd.Series) -> bool:
    return bool(np.isfinite(option_sides(sample(cells, 200))).mean() > 0.5)
