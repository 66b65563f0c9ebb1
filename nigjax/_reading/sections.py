"""A file or a sheet that holds several tables, or one table in blocks under captions.

Rows under equal headers are one table. What the captions say becomes a column of that table, where
it has none.
"""

import dataclasses
import itertools
import re
from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from nigjax._reading.lines import Line, line_of
from nigjax._tables.base import Headings, Lines, Page, Source
from nigjax._tables.names import normalise

_TITLE = re.compile(
    r"\b(?:open )?(?:positions|holdings|portfolio|trades|options)\b|"
    r"^(?:equities|stocks|shares|etfs|futures)(?= \w+$)",
    re.IGNORECASE,
)
_FIRST_ROWS = 20
_END = ["EOF"]  # of a statement
_PERSONAL = re.compile(r"account|acct|client|customer|holder|owner")
# The heading of what a caption gives, and the meanings that make it needless.
_SAID_BY = {
    "option type": {"type", "is_call"},
    "expiry": {"expiry", "maturity", "days"},
    "quote date": {"quote_date"},
    "root": {"root", "underlying"},
}


@dataclasses.dataclass
class _Section:
    header: tuple[str, ...]
    line: int
    title: str
    rows: dict[int, Line] = dataclasses.field(default_factory=dict)

    def goes_on_in(self, other: "_Section") -> bool:
        """Whether a row that looked like an unknown header was only a remark among the rows."""
        if not (self.rows and other.rows):
            return not self.rows
        first, own = next(iter(other.rows.values())), self.rows.values()
        is_alike = len(first.numeric) > 1 and any(row.numeric == first.numeric for row in own)
        has_sides = any(row.has_side for row in other.rows.values())
        return bool(first.names or is_alike or has_sides)

    def drop_trailer(self) -> None:
        """A statement closes each table with short lines of its own."""
        most = min(3, len(self.header) / 2)
        numeric = {i for row in self.rows.values() if len(row.filled) > most for i in row.numeric}
        for line, row in reversed([*self.rows.items()]):
            is_total = "total" in " ".join(row.filled).lower()
            has_amounts = row.numeric and numeric.issuperset(row.numeric) and not is_total
            is_data = row.names or row.has_side or has_amounts
            if len(row.filled) > most or is_data or row.facts:
                break
            del self.rows[line]


def _sections(rows: dict[int, Line], header_line: int, headings: Headings) -> list[_Section]:
    """In the file's order. The first has no header, and holds the titles."""
    parts, above = [_Section((), 0, "")], ""
    for line, row in rows.items():
        if line == header_line or (row.is_wordy and row.heads(headings)):
            titles = _TITLE.findall(f"{above} {row.filled[0]}")
            parts.append(_Section(row.as_header, line, titles[-1] if titles else ""))
        else:
            parts[-1].rows[line] = row
        above = " ".join(row.filled) if row.is_wordy and len(row.filled) <= 3 else ""
    sections = parts[:1]
    for part in parts[1:]:
        last, own = sections[-1], Line(list(part.header))
        is_table = Line(list(last.header)).is_known(headings)
        if is_table and not own.is_known(headings) and last.goes_on_in(part):
            last.rows |= {part.line: own} | part.rows
        else:
            sections.append(part)
    return sections


def _lacking(section: _Section, headings: Headings) -> tuple[set[str], set[str]]:
    """The facts that its header lacks, and those of them that its options' names lack too."""
    meanings = set(map(headings.meaning, section.header))
    in_header = {fact for fact, said in _SAID_BY.items() if said.isdisjoint(meanings)}
    sided = {side.lower() for name in section.header for side in re.findall("(?i)call|put", name)}
    if sided or len(set(filter(None, section.header))) < len([*filter(None, section.header)]):
        in_header -= {"option type"}  # calls and puts stand side by side
    names = [name for row in [*section.rows.values()][:_FIRST_ROWS] for name in row.names]
    if "symbol" in meanings and not names:
        in_header -= {"root"}
    in_names = {"option type", "expiry", *["root"] * all(name.root for name in names)}
    return in_header, in_header - (in_names if names else set())


def _is_grouped(rows: Iterable[Line]) -> bool:
    """Whether some options' names leave their root to a line above them."""
    return any(not name.root for row in rows for name in row.names)


def _subtotals(section: _Section, headings: Headings) -> dict[int, dict[str, str]]:
    """Find the lines that head a group with its ticker and its sums, and hold no position.

    Such a line has no quantity, or that of the only position under it.
    """
    meanings = list(map(headings.meaning, section.header))
    if "quantity" not in meanings or not _is_grouped(section.rows.values()):
        return {}
    at, groups = meanings.index("quantity"), {0: list[str]()}
    for line, row in section.rows.items():
        size = "".join(row.texts[at : at + 1])
        if row.ticker:
            groups[line] = [size]
        elif re.fullmatch(r"[+-]?[\d.,]*[1-9][\d.,]*", size):
            groups[next(reversed(groups))].append(size)
    del groups[0]
    return {
        line: {"root": section.rows[line].ticker}
        for line, (size, *held) in groups.items()
        if not size or held == [size]
    }


def _captions(
    section: _Section, lacking: set[str], headings: Headings
) -> dict[int, dict[str, str]]:
    wordy = {line: row.facts for line, row in section.rows.items() if row.is_wordy}
    wordy |= _subtotals(section, headings)
    return {line: facts for line, facts in wordy.items() if not lacking.isdisjoint(facts)}


class _Stack(NamedTuple):
    """The sections that have one header."""

    sections: list[_Section]
    rows: list[int]
    added: dict[str, list[str]]
    captions: set[int]


def _stacked(sections: list[_Section], above: dict[int, Line], headings: Headings) -> _Stack:
    """`above` has the rows over the first, among which are its captions."""
    lacking, needed = _lacking(sections[0], headings)
    captions = {
        line: x for part in sections for line, x in _captions(part, lacking, headings).items()
    }
    rows = [line for part in sections for line in part.rows if line not in captions]
    used = {line: facts for line, facts in captions.items() if rows and line < rows[-1]}
    rows += sorted(captions.keys() - used.keys())
    kinds = {kind for facts in used.values() for kind in facts} | {"option type"}
    state: dict[str, str] = {}
    spent = set(used)
    for line, row in [*above.items()][:-5:-1]:
        for kind in (row.facts.keys() & kinds & needed) - state.keys() if row.is_wordy else ():
            state[kind] = row.facts[kind]
            spent |= {line} if kind == "expiry" else set()
    added: dict[str, list[str]] = {kind: [] for kind in _SAID_BY if kind in kinds & needed}
    lines = {line: row for part in sections for line, row in part.rows.items()}
    is_grouped = "root" in added and _is_grouped(lines.values())
    for before, line in itertools.pairwise([0, *sorted([*rows, *used])]):
        state |= used.get(line, {})
        own = state
        if is_grouped and line not in used and not lines[line].names:
            # In a group of options, only the first line is the underlying itself.
            state |= {"root": lines[line].ticker} if lines[line].ticker else {}
            own = state if lines[line].ticker or before == 0 or before in used else {}
        for kind, column in added.items() if line not in used else ():
            column.append(own.get(kind, ""))
    return _Stack(sections, rows, {kind: x for kind, x in added.items() if any(x)}, spent)


def _without_lots(cells: pd.DataFrame) -> pd.Series:
    """A statement may list each position once in sum, and again lot by lot."""
    for _, column in cells.items():
        if {"summary", "lot"} <= set(words := column.map(normalise, na_action="ignore")):
            return words != "lot"
    return pd.Series(True, cells.index)


def _as_source(source: Source, page: Page, stack: _Stack, lines: Lines, is_one: bool) -> Source:
    first, header = stack.sections[0], list(stack.sections[0].header)
    block = page.block(header, {line: lines[line] for line in stack.rows})
    names = dict(enumerate(header))
    if not is_one:
        names = {i: name for i, name in names.items() if not _PERSONAL.search(normalise(name))}
    cells = block.cells[list(names)].assign(**stack.added)
    is_kept = _without_lots(cells).to_numpy(bool) | is_one
    cells = cells[is_kept].reset_index(drop=True).set_axis(range(cells.shape[1]), axis=1)
    block = block._replace(
        cells=cells, is_ragged=block.is_ragged[is_kept], lines=block.lines[is_kept]
    )
    table = f"the table {f'{first.title!r} ' * bool(first.title)}at {source.place(first.line)}"
    remarks = [f"{table} is read: {len(cells):,} of {len(lines):,} rows"] * (not is_one)
    if stack.added:
        remarks.append(
            f"each row's {' and '.join(stack.added)} is taken from the line over its block"
        )
    return dataclasses.replace(
        source,
        header=[*names.values(), *stack.added],
        blocks=lambda: iter([block]),
        page=None,
        label=source.label if is_one else first.title or f"{source.line_word} {first.line}",
        remark="; ".join(remarks),
    )


def _may_be_divided(source: Source, page: Page, headings: Headings) -> bool:
    """A quick look, which most files fail."""
    header, start = Line(source.header).filled, page.header_line
    rows = {line: line_of(cells) for line, cells in page.wordy().items() if line != start}
    end = max(rows, default=0)
    while end in rows and (rows[end].is_wordy or not rows[end].filled):
        end -= 1  # past a footer, which is no caption

    def divides(line: int, row: Line) -> bool:
        if line < start:
            return "option type" in row.facts or row.is_known(headings)
        is_header = row.heads(headings) and row.filled != header
        return is_header or row.filled == _END or bool(row.facts and line < end)

    if any(row.is_wordy and divides(line, row) for line, row in rows.items()):
        return True
    meanings = set(map(headings.meaning, source.header))
    if not (rows and {"quantity", "symbol"} <= meanings and meanings.isdisjoint(_SAID_BY["root"])):
        return False
    first = (x.cells[:_FIRST_ROWS].to_numpy(object) for x in itertools.islice(source.blocks(), 1))
    return _is_grouped(line_of(list(cells)) for block in first for cells in block)


def tables_of(source: Source, headings: Headings) -> list[Source]:
    """The source itself, unless it has other tables, or captions that say what its rows do not."""
    if (page := source.page) is None or not _may_be_divided(source, page, headings):
        return [source]
    lines = page.lines()
    rows = {line: row for line, cells in lines.items() if (row := line_of(cells)).filled}
    sections = _sections(rows, page.header_line, headings)[1:]
    filled = {section.header for section in sections if section.rows}
    is_one = len(filled) < 2 and [*rows.values()][-1].filled != _END
    by_header: dict[tuple[str, ...], list[_Section]] = {}
    for section in sections:
        if not is_one:
            section.drop_trailer()
        by_header.setdefault(section.header, []).append(section)
    stacks = []
    for group in by_header.values():
        above = {line: row for line, row in rows.items() if line < group[0].line}
        if (stack := _stacked(group, above, headings)).rows:
            stacks.append(stack)
    if not stacks or (is_one and not (stacks[0].added or stacks[0].captions)):
        return [source]
    start = min(stacks, key=lambda x: -headings.score(list(x.sections[0].header))).sections[0].line
    spent = {line for stack in stacks for line in stack.captions}
    preamble = [row.texts for line, row in rows.items() if line < start and line not in spent]
    source = dataclasses.replace(source, preamble=preamble)
    lines = {line: lines[line] for line in rows}
    return [_as_source(source, page, stack, lines, is_one) for stack in stacks]
