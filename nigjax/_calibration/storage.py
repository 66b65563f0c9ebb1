"""fit.json, whose every released format must keep loading."""

import dataclasses
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from nigjax._calibration.result import QUOTE_COLUMNS, STRUCTURES, Result, Slice
from nigjax._core import files
from nigjax._core.files import PathLike
from nigjax._io.quotes.table import Table

FORMAT = 1


def save(fit: Result, path: PathLike) -> None:
    fields = {f.name: getattr(fit, f.name) for f in dataclasses.fields(fit)}
    quotes = fields.pop("_quotes")
    fields["slices"] = [_without_nan(one._asdict()) for one in fit.slices]
    text = json.dumps({"format": FORMAT, **_without_nan(fields)}, indent=1, allow_nan=False)
    if quotes is not None:
        # One line for each column keeps the readable part of the file short.
        columns = quotes.only(QUOTE_COLUMNS).columns
        lines = [f'  "{name}": {json.dumps(x.tolist())}' for name, x in columns.items()]
        text = text.removesuffix("\n}") + ',\n "quotes": {\n' + ",\n".join(lines) + "\n }\n}"
    files.write_text(path, text + "\n")


def _without_nan(fields: dict[str, Any]) -> dict[str, Any]:
    return {
        k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in fields.items()
    }


def _known_fields(stored: dict[str, Any], types: Mapping[str, Any]) -> dict[str, Any]:
    """The stored fields that `types` names, with null read as NaN where a number belongs."""
    fields = {name: stored[name] for name in types if name in stored}
    for name, value in fields.items():
        if types[name] is float:
            fields[name] = math.nan if value is None else float(value)
        elif types[name] in (bool, int, str) and not isinstance(value, types[name]):
            raise ValueError(f"{name} is {value!r}")
    return fields


def _from_json(stored: dict[str, Any]) -> Result:
    unnamed: dict[str, Any] = {"expiry": None, "root": None}
    slices = [
        Slice(**unnamed | _known_fields(one, Slice.__annotations__)) for one in stored["slices"]
    ]
    fields = _known_fields(stored, Result.__annotations__)
    fields.setdefault("spot", slices[0].forward * slices[0].discount)
    fields.update(
        slices=tuple(slices), dropped=dict(stored["dropped"]), notes=tuple(stored.get("notes", ()))
    )
    fields["_quotes"] = Table(stored["quotes"]) if "quotes" in stored else None
    fit = Result(**fields)
    if fit.structure not in STRUCTURES:
        raise ValueError(f"structure is {fit.structure!r}")
    if fit.structure == "single" and len({(s.alpha, s.beta, s.delta) for s in slices}) > 1:
        raise ValueError("the slices of a single fit differ")
    with np.errstate(all="ignore"):
        _ = fit.model, fit.market  # building them checks every number
    return fit


def load(path: PathLike) -> Result:
    remedy = "Restore it, or calibrate again"
    try:
        stored = json.loads(files.existing_file(path).read_bytes())
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise ValueError(f"{path} is truncated or is not JSON ({error}). {remedy}") from error
    version = stored.get("format") if isinstance(stored, dict) else None
    if type(version) is not int or version < 1:
        raise ValueError(
            f"{path} is not a nigjax fit: it has no format number. Pass a file from Fit.save"
        )
    if version > FORMAT:
        raise ValueError(
            f"{path} has format {version}, newer than the format {FORMAT} that this nigjax reads. "
            "Upgrade nigjax"
        )
    try:
        return _from_json(stored)
    except (KeyError, IndexError, TypeError, ValueError) as error:
        problem = f"{error} is missing" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is a damaged fit ({problem}). {remedy}") from error
