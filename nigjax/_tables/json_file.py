"""JSON and JSON Lines, within limits on size and depth."""

import json
import re
from typing import Any

import numpy as np

from nigjax._tables.streams import Allowance

DEEPEST = 32
VALUE_BYTES = 20  # a value counts as this much, however short it is
_START = re.compile(r"\s*(?:\[\s*)*(?:\{\s*[\"}]|\[\s*[\"\d\[\]-])")
_WRAPPING = re.compile(r"\A(?:\s*+(?:```|//|#)[^\n]*+\n)++|```\s{0,9}\Z")  # comments, or a fence
_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_SURROGATE = re.compile(r"(\\\\|\\ud[89ab]..\\ud[c-f]..)|\\ud[89a-f]..", re.IGNORECASE)
_SPACE = re.compile(r"[\s,]*")


def is_json(head: str) -> bool:
    return bool(_START.match(_WRAPPING.sub("", head)))


def parse(name: str, text: str) -> Any:
    """One value, or a list of those that follow one another, as in JSON Lines."""
    text = _WRAPPING.sub(lambda found: "\n" * found[0].count("\n"), text)
    bare = _STRING.sub("", text).encode(errors="replace")
    Allowance().spend(name, VALUE_BYTES * sum(map(bare.count, b",[{")))
    marks = np.frombuffer(bare.translate(None, bytes(set(range(256)) - set(b"[]{}"))), np.uint8)
    Allowance().spend(name, VALUE_BYTES / 2 * marks.size)
    if np.cumsum(np.where(np.isin(marks, list(b"[{")), 1, -1)).max(initial=0) > DEEPEST:
        raise ValueError(f"{name} is nested over {DEEPEST} deep: save it as a list of records")
    text = _SURROGATE.sub(lambda found: found[1] or "\ufffd", text)  # half a pair is no text
    values, place, decoder = [], 0, json.JSONDecoder(parse_int=_whole, strict=False)
    try:
        while (place := _SPACE.match(text, place).end()) < len(text):  # type: ignore[union-attr]
            value, place = decoder.raw_decode(text, place)
            values.append(value)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"{name} is damaged JSON, at {text[error.pos : error.pos + 20]!r} in line "
            f"{error.lineno} ({error.msg}). Save or download it again"
        ) from error
    return values[0] if len(values) == 1 else values


def _whole(digits: str) -> float:
    return int(digits) if len(digits) < 19 else float(digits)
