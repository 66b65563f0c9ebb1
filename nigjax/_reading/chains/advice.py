"""One refusal for all that a table lacks, found by following each guess to the next refusal."""

import shlex
from collections.abc import Callable, Mapping
from typing import Any

from nigjax._core import notices
from nigjax._core.refusals import Lack, lack_of
from nigjax._reading.chains.columns import Columns
from nigjax._reading.chains.guesses import Guesser
from nigjax._tables.base import Source

_OF_COLUMNS = {
    "price": Guesser.quotes,
    "strike": Guesser.strike,
    "type": Guesser.type,
    "expiry": Guesser.expiry,
    "quote_date": Guesser.quote_date,
    "spot": Guesser.spot,
}
_AMONG = " among its columns"
# What stands in the advice where only the user can know.
_BLANKS = {"expiry": "YYYY-MM-DD", "quote_date": "YYYY-MM-DD", "spot": "PRICE", "decimal": "MARK"}


def as_flags(columns: Mapping[str, str], arguments: Mapping[str, Any]) -> str:
    """Write arguments for the command line and for Python. A value of None is left to the user."""
    flags = [f"--column {meaning}={shlex.quote(name)}" for meaning, name in columns.items()]
    keywords = [f"columns={dict(columns)}"] * bool(columns)
    for name, value in arguments.items():
        if name == "day_first":
            flags.append("[--day-first or --month-first]")
            keywords.append("day_first=...")
            continue
        text = _BLANKS[name] if value is None else shlex.quote(str(value))
        flags.append(f"--{name.replace('_', '-')} {text}")
        keywords.append(f"{name}={'...' if value is None else repr(str(value))}")
    return f"{' '.join(flags)} (in Python: {', '.join(keywords)})"


def _named_columns(lack: Lack, table: Source, columns: Columns) -> dict[str, str]:
    if lack.name not in _OF_COLUMNS or lack.is_choice:
        return {}
    return _OF_COLUMNS[lack.name](Guesser(table, columns))


def with_advice(
    error: ValueError,
    table: Source,
    options: Mapping[str, Any],
    read: Callable[[Mapping[str, Any]], Any],
    is_history: bool,
) -> ValueError:
    """Return an error that lists all that is lacking, or this one if there is no more to say.

    read: reads the table with other `options`.
    is_history: whether the choices among dates and underlyings are left out of the advice.
    """
    causes: dict[str, str] = {}
    arguments: dict[str, Any] = {}
    given, guessed, lack = Columns(options["columns"]).named, set(), lack_of(error)
    columns = given
    while lack and options.get(lack.name) is None:
        if is_asked := not (is_history and lack.is_choice):
            causes.setdefault(lack.name, lack.cause)
        named = {} if lack.name in guessed else _named_columns(lack, table, Columns(columns))
        guessed.add(lack.name)
        if named:
            columns = {x: name for x, name in columns.items() if name not in named.values()} | named
            options = {**options, "columns": columns}
        elif (value := lack.stand_in if lack.guess is None else lack.guess) is not None:
            arguments |= {lack.name: lack.guess} if is_asked else {}
            options = {**options, lack.name: value}
        else:
            break
        try:
            with notices.collected([]):
                read(options)
            lack = None
        except ValueError as later:
            lack = lack_of(later)
    if columns == given and not (arguments and len(causes) > 1):
        return error
    first, *others = causes.values()
    # Two causes need not both list the columns.
    others = [x.partition(_AMONG)[0] if _AMONG in first else x for x in others]
    columns = columns if columns != given else {}
    verb = "Check our best guess, and pass it:" if columns or any(arguments.values()) else "Pass"
    return ValueError(f"{'; '.join([first, *others])}. {verb} {as_flags(columns, arguments)}")
