"""fit.json, whose every released format must keep loading."""

import dataclasses
import datetime as dt
import json
import math
from collections.abc import Mapping
from typing import Any, BinaryIO

import numpy as np

from nigjax._calibration import edits
from nigjax._calibration.result import (
    QUOTE_COLUMNS,
    STRUCTURES,
    AnySlice,
    Event,
    MixtureSlice,
    Result,
    Slice,
)
from nigjax._core import files, notices
from nigjax._core.files import PathLike
from nigjax._listings.timeline import stored_parts
from nigjax._models import broken_line
from nigjax._models.marginal import Component
from nigjax._quotes.carry.dividends import NONE, DividendErrors, Dividends
from nigjax._quotes.table import Table, expiries_of

FORMAT = 2  # the newest
RECORD = b'{"calibrate_all": '  # how a file in a folder of fits begins
_TIMES = ("years", "trading_years")
_PLAIN_TYPES = (bool, int, str, int | None, str | None)


def _format_of(structure: str) -> int:
    """The oldest format that holds the fit, so that older releases read what they can."""
    return 2 if structure == "mixture" else 1


def _stored_slice(one: AnySlice) -> dict[str, Any]:
    fields = _without_nan(one._asdict())
    if "components" in fields:
        fields["components"] = [component._asdict() for component in fields["components"]]
    return fields


def _optional_facts(fit: Result) -> dict[str, Any]:
    dividends: Any = {name: x.tolist() for name, x in fit._dividends._asdict().items()}
    if errors := fit._dividend_errors:
        dividends["implied"] = {name: x.tolist() for name, x in errors._asdict().items()}
    facts = {
        "clock": fit._clock and dict(fit._clock),
        "dividends": dividends["cash"] and dividends | {"are_steps": fit._has_steps},
        "stated_spot": fit._stated_spot,
        "events": [one._asdict() for one in fit._events],
    }
    return {name: x for name, x in facts.items() if x}


def _with_columns(text: str, key: str, columns: Mapping[str, np.ndarray]) -> str:
    """One line for each column keeps the readable part of the file short."""
    lines = [f'  "{name}": {json.dumps(x.tolist())}' for name, x in columns.items()]
    return text.removesuffix("\n}") + f',\n "{key}": {{\n' + ",\n".join(lines) + "\n }\n}"


def text_of(fit: Result) -> str:
    fields = {f.name: getattr(fit, f.name) for f in dataclasses.fields(fit) if f.name[0] != "_"}
    fields, quotes = fields | _optional_facts(fit), fit._quotes
    if not fit.conventions and fit.exercise == "european":  # as in a file of an older release
        del fields["conventions"], fields["exercise"]
    if quotes is not None and "bid" in quotes and "width" in quotes:
        firsts = quotes[expiries_of(quotes.maturity)[0]]
        fields["ticks"] = (firsts.width - (firsts.ask - firsts.bid)).tolist()
    if quotes is not None:
        fields["checksum"] = edits.checksum(fit, quotes)
    fields["slices"] = list(map(_stored_slice, fit.slices))
    text = json.dumps(
        {"format": _format_of(fit.structure), **_without_nan(fields)}, indent=1, allow_nan=False
    )
    if fit._trading_time is not None:
        text = _with_columns(
            text, "trading_time", dict(zip(_TIMES, fit._trading_time, strict=True))
        )
    if quotes is not None:
        text = _with_columns(text, "quotes", quotes.only(QUOTE_COLUMNS).columns)
    return text + "\n"


def save(fit: Result, path: PathLike) -> None:
    files.write_text(path, text_of(fit))


def _without_nan(fields: dict[str, Any]) -> dict[str, Any]:
    return {
        k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in fields.items()
    }


def _is_date(text: str) -> bool:
    try:
        return str(dt.date.fromisoformat(text)) == text
    except ValueError:
        return False


def _all_of(kind: type, name: str, values: Any) -> Any:
    items = values.values() if isinstance(values, dict) else values
    if not isinstance(values, dict | list) or not all(isinstance(x, kind) for x in items):
        raise ValueError(f"{name} is {values!r:.40}")
    return values


def _known_fields(stored: Any, types: Mapping[str, Any]) -> dict[str, Any]:
    """The stored fields that `types` names, with null read as NaN where a number belongs."""
    if not isinstance(stored, dict):
        raise ValueError(f"{stored!r:.40} stands where an object belongs")
    fields = {name: stored[name] for name in types if name in stored}
    for name, value in fields.items():
        if types[name] is float:
            fields[name] = math.nan if value is None else float(value)
        elif types[name] in _PLAIN_TYPES and not isinstance(value, types[name]):
            raise ValueError(f"{name} is {value!r:.40}")
        elif name in ("expiry", "quote_date") and value and not _is_date(value):
            raise ValueError(f"{name} is {value!r:.40}, and no date like 2025-08-15")
    return fields


def _slice(stored: Any, is_mixture: bool) -> AnySlice:
    kind = MixtureSlice if is_mixture else Slice
    unnamed: dict[str, Any] = {"expiry": None, "root": None}
    fields = unnamed | _known_fields(stored, kind.__annotations__)
    if is_mixture:
        numbers = dict.fromkeys(Component._fields, float)
        parts = (_known_fields(part, numbers) for part in stored["components"])
        fields["components"] = tuple(Component(*(part[n] for n in numbers)) for part in parts)
    return kind(**fields)


def _quotes(stored: Any, slices: tuple[AnySlice, ...]) -> Table:
    if not isinstance(stored, dict):
        raise ValueError("quotes is not an object of columns")
    optional = {"bid", "ask"} if stored.keys().isdisjoint({"bid", "ask"}) else set()
    optional |= {"premium"} - stored.keys()
    quotes = Table({name: stored[name] for name in QUOTE_COLUMNS if name not in optional})
    for name, column in quotes.columns.items():
        if column.ndim != 1 or column.dtype.kind not in "fib" or not np.isfinite(column).all():
            raise ValueError(f"the quotes' column {name} is not a list of numbers")
    if set(quotes.maturity.tolist()) != {one.maturity for one in slices}:
        raise ValueError("the quotes' maturities are not those of the slices")
    return quotes


def _dividends(stored: dict[str, Any]) -> Dividends:
    if "dividends" not in stored:
        return NONE
    both = np.array([stored["dividends"][name] for name in Dividends._fields], float)
    if both.ndim != 2 or not ((both >= 0) & np.isfinite(both)).all():
        raise ValueError("dividends is not two lists of numbers that are not negative")
    if _has_steps(stored) and not (np.diff(both[0], prepend=0) > 0).all():
        raise ValueError("the dividends' years do not rise")
    return Dividends(*both)


def _dividend_errors(stored: dict[str, Any]) -> DividendErrors | None:
    if (own := stored.get("dividends", {}).get("implied")) is None:
        return None
    found = np.array([own[name] for name in DividendErrors._fields], float)
    if (
        found.shape[1:] != _dividends(stored).cash.shape
        or not ((found >= 0) & (found < np.inf)).all()
    ):
        raise ValueError("the implied dividends do not each have an error and a range")
    return DividendErrors(*found)


def _has_steps(stored: dict[str, Any]) -> bool:
    return _known_fields(stored.get("dividends", {}), {"are_steps": bool}).get("are_steps", False)


def _trading_time(stored: dict[str, Any]) -> np.ndarray | None:
    if "trading_time" not in stored:
        return None
    table = np.array([stored["trading_time"][name] for name in _TIMES], float)
    if not (broken_line.is_rising(table) and table[1, 1] > 0):
        raise ValueError("trading_time is not two lists of numbers that rise from 0")
    return table


def _event(stored: Any) -> Event:
    event = Event(**_known_fields(stored, Event.__annotations__))
    if not (0 <= event.maturity < math.inf and 0 <= event.move < math.inf):
        raise ValueError(f"an event is {stored!r:.80}")
    dt.datetime.fromisoformat(event.time or "2000-01-01")  # which checks it
    return event


def _private_fields(stored: dict[str, Any]) -> dict[str, Any]:
    stated = _known_fields(stored, {"stated_spot": float}).get("stated_spot")
    if stated is not None and not 0 < stated < math.inf:
        raise ValueError(f"stated_spot is {stated}")
    return {
        "_clock": stored.get("clock"),
        "_dividends": _dividends(stored),
        "_dividend_errors": _dividend_errors(stored),
        "_has_steps": _has_steps(stored),
        "_stated_spot": stated,
        "_trading_time": _trading_time(stored),
        "_events": tuple(map(_event, stored.get("events", []))),
    }


def _from_json(stored: dict[str, Any]) -> Result:
    structure = stored["structure"]
    if structure not in STRUCTURES or _format_of(structure) != stored["format"]:
        raise ValueError(f"structure is {structure!r}, in format {stored['format']}")
    slices = tuple(_slice(one, structure == "mixture") for one in stored["slices"])
    fields = _known_fields(stored, Result.__annotations__)
    fields.setdefault("spot", slices[0].forward * slices[0].discount)
    fields |= {"slices": slices, "dropped": dict(_all_of(int, "dropped", stored["dropped"]))}
    fields |= {x: tuple(_all_of(str, x, stored.get(x, []))) for x in ("notes", "conventions")}
    fields = {name: x for name, x in fields.items() if not name.startswith("_")}
    fit = Result(**fields, **_private_fields(stored))
    if fit._clock is not None:
        stored_parts(str(fit.quote_date), fit._clock)  # which checks it
    if structure == "single" and any(
        len(set(x)) > 1 for x in fit._by_slice("alpha", "beta", "delta")
    ):
        raise ValueError("the slices of a single fit differ")
    with np.errstate(all="ignore"):
        _ = fit.model, fit.market  # building them checks every number
    if "quotes" not in stored:
        return fit
    quotes = _quotes(stored["quotes"], slices)
    if "ticks" in stored and "bid" in quotes:
        ticks = np.array(stored["ticks"], float)
        if ticks.shape != (len(slices),) or not (ticks > 0).all():
            raise ValueError("ticks is not one positive number for each slice")
        tick = ticks[expiries_of(quotes.maturity)[1]]
        quotes = quotes.assign(width=quotes.ask - quotes.bid + tick)
    fit = dataclasses.replace(fit, _quotes=quotes)
    if stored.get("checksum") == edits.checksum(fit, quotes):
        return fit
    if (checked := edits.repriced(fit, quotes)) is not fit:
        notices.warn(checked.notes[-1])
    return checked


def record_in(file: BinaryIO) -> Any:
    """What `calibrate-all` put on the first line, which is then spent; None for any other file."""
    if file.read(len(RECORD)) != RECORD:
        return None
    return json.loads(file.readline().rstrip().removesuffix(b","))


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
