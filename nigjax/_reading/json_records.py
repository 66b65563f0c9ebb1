"""JSON as a table: records, pandas' layouts, or a broker's nesting by side, expiry and strike."""

import functools
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import pandas as pd

from nigjax._reading.meanings import QUOTED
from nigjax._tables import spans
from nigjax._tables.base import COMPLETE, Headings, Source, frame_source
from nigjax._tables.dates import parse_stamp, readings_of
from nigjax._tables.json_file import VALUE_BYTES, parse
from nigjax._tables.names import normalise
from nigjax._tables.streams import Allowance, Stream

_SIDE = re.compile(r"(call|put)s?(?:exp\w*|options?|map|chain|quotes|data)?|([cp])e?")
_LAST_PRICES = ("last", "lastprice", "price")

Fields = dict[str, Any]


def _is_nested(value: Any) -> bool:
    return isinstance(value, dict | list)


@functools.lru_cache(4096)
def _said_by(key: str) -> tuple[str, Any] | None:
    """The field that a key stands for, where the key is data and not a name."""
    if side := _SIDE.fullmatch(normalise(key)):
        return "type", side[1] or side[2]
    if re.fullmatch(r"\d+(\.\d+)?%?", key) and not (len(key) > 7 and parse_stamp(key, False)):
        return "strike", key
    date = re.sub(r"(?<=\d{4}-\d\d-\d\d):\d+$", "", key)  # Schwab adds the days
    if readings_of(date) or spans.tenor_years(key):
        return "expiry", date
    return ("contract_symbol", key) if re.search(r"\d\d.*[CP]\d{8}|\d-[CP]$", key) else None


class _Flattener:
    """Gathers records. Each takes what it lacks from the objects and the keys around it."""

    def __init__(self, name: str, headings: Headings) -> None:
        self.name, self.headings, self.allowance = name, headings, Allowance()
        self.meaning = functools.cache(headings.meaning)
        self.groups: dict[tuple, list[Fields]] = defaultdict(list)

    def _split(self, node: Fields, prefix: str = "") -> tuple[Fields, list[tuple[str, Any]]]:
        """An object's plain fields, with those of its plain parts; and its branches."""
        fields = {prefix + key: x for key, x in node.items() if not _is_nested(x)}
        branches: list[tuple[str, Any]] = []
        for key, child in node.items():
            if isinstance(child, list):
                is_table = any(map(_is_nested, child)) and key != "columns"
                branches += [(key, child)] * is_table
            elif isinstance(child, dict) and "raw" in child and not _is_nested(child["raw"]):
                fields[prefix + key] = child["raw"]  # beside Yahoo's formatted text
            elif isinstance(child, dict) and (_said_by(key) or self._columns(child)):
                branches.append((key, child))
            elif isinstance(child, dict):
                own, below = self._split(child, "underlying_" * ("underlying" in key.lower()))
                for name, x in own.items():
                    # A stamp is told by what it is the stamp of: a quote, a trade or a daily bar.
                    is_stamp = self.meaning(f"{key}_{name}") in ("quote_date", "last_trade")
                    fields[f"{key}_{name}" if is_stamp or name in fields else name] = x
                branches += [(key, dict(below))] * bool(below)
        return fields, branches

    def _columns(self, node: Fields) -> dict[str, list] | None:
        """The columns of an object that is a table by columns, or pandas' "split"."""
        names, rows = node.get("columns"), node.get("data")
        if isinstance(names, list) and isinstance(rows, list):
            if not all(isinstance(row, list) and len(row) == len(names) for row in rows):
                return None
            return {str(name): [row[i] for row in rows] for i, name in enumerate(names)}
        nested = {key: x for key, x in node.items() if _is_nested(x)}
        if len(nested) < 2 or len(set(map(len, nested.values()))) > 1:
            return None
        indices = {tuple(x) for x in nested.values() if isinstance(x, dict)}
        columns = {key: list(x.values()) if isinstance(x, dict) else x for key, x in nested.items()}
        is_plain = not any(_is_nested(cell) for column in columns.values() for cell in column)
        is_named = len(set(map(self.meaning, columns)) - {None}) > 1
        return columns if is_plain and is_named and len(indices) < 2 else None

    def _handed_down(self, fields: Fields) -> dict[str, tuple[str, Any]]:
        """By meaning. A price or a symbol above the options is the underlying's."""
        shared: dict[str, tuple[str, Any]] = {}
        for name, value in fields.items():
            meaning = self.meaning(name)
            if meaning == "price" and normalise(name) in _LAST_PRICES:
                shared.setdefault("spot", ("underlying_last", value))
            elif meaning == "symbol" and not _said_by(str(value)):
                if normalise(name) == "symbol":
                    shared.setdefault("underlying", ("underlying_symbol", value))
            elif meaning and meaning not in QUOTED and value is not None:
                shared[meaning] = (name, value)
        return shared

    def walk(self, node: Any, around: dict[str, tuple[str, Any]], path: tuple) -> None:
        if isinstance(node, list):
            for child in _as_records(node):
                self.walk(child, around, path)
        elif isinstance(node, dict) and (columns := self._columns(node)):
            plain = {key: x for key, x in node.items() if not _is_nested(x)}
            rows = [
                dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
            ]
            self.walk(rows, around | self._handed_down(plain), path)
        elif isinstance(node, dict):
            fields, branches = self._split(node)
            meanings = set(map(self.meaning, fields))
            is_quote = "strike" in {*meanings, *around} and not meanings.isdisjoint(QUOTED)
            if is_quote or not branches:
                lacking = dict(x for meaning, x in around.items() if meaning not in meanings)
                self.allowance.spend(self.name, VALUE_BYTES * (len(fields) + len(lacking)))
                self.groups[path].append(lacking | fields)
                return
            around = around | self._handed_down(fields)
            for key, child in branches:
                if said := _said_by(key):
                    self.walk(child, self._with_key(around, *said), path)
                else:
                    self.walk(child, around, (*path, key))

    def _with_key(self, around: dict[str, tuple[str, Any]], name: str, value: Any) -> dict:
        if name == "expiry" and "expiry" in around:  # of two dates, the outer is the quotes'
            around = {"quote_date": ("quote_date", around["expiry"][1])} | around
        return around | {self.meaning(name) or name: (name, value)}

    def records(self) -> list[Fields]:
        """Those of the groups that look most like the table; others describe it."""
        scores = {path: self.headings.score(_names(group)) for path, group in self.groups.items()}
        enough = min(max(scores.values(), default=0), COMPLETE)
        return [
            one for path, group in self.groups.items() if scores[path] >= enough for one in group
        ]


def _as_records(items: list) -> Iterator[Any]:
    """The items; or if they are rows under a row of names, an object for each."""
    names = items[0] if items else None
    if not (isinstance(names, list) and all(isinstance(name, str) for name in names)):
        yield from items
        return
    for row in items[1:]:
        is_whole = isinstance(row, list) and len(row) == len(names)
        yield dict(zip(names, row, strict=True)) if is_whole else {}


def _names(records: list[Fields]) -> list[str]:
    return list({name: None for record in records for name in record})


def json_source(stream: Stream, text: str, headings: Headings) -> Source:
    flattener = _Flattener(stream.name, headings)
    flattener.walk(parse(stream.name, text), {}, ())
    records = flattener.records()
    names = _names(records)
    if not names:
        raise ValueError(f"{stream.name} is JSON with no table in it: save it as a list of records")
    Allowance().spend(stream.name, VALUE_BYTES * len(names) * len(records))
    frame = pd.DataFrame(records, columns=pd.Index(names, dtype=object), dtype=object)
    return frame_source(frame.infer_objects(), stream.name, "record")
