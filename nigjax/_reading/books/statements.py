"""A statement or a workbook that lists its shares or its futures apart from its options."""

import dataclasses
import re

import numpy as np
import pandas as pd

from nigjax._reading.books.columns import BookVocabulary, are_trades
from nigjax._reading.meanings import SIZES
from nigjax._tables.base import Block, Source
from nigjax._tables.names import normalise

_OF_ASSETS = re.compile("equity|equities|stocks?|shares|etfs|futures")
_NAMES = ("symbol", "underlying", "root")
_CLASS = "asset class"


def _holds_assets(table: Source, vocabulary: BookVocabulary) -> bool:
    meanings = set(map(vocabulary.meaning, table.header))
    is_titled = _OF_ASSETS.fullmatch(normalise(table.label)) and not are_trades(table.header, "")
    return bool(is_titled) and not (meanings.isdisjoint(SIZES) or meanings.isdisjoint(_NAMES))


def _places(own: list[str], header: list[str], vocabulary: BookVocabulary) -> list[int]:
    """Of its columns in `header`, by title or else by meaning. The header grows by the others."""
    places: list[int] = []
    for title in own:
        meaning = vocabulary.meaning(title)
        same = [i for i, x in enumerate(header) if normalise(x) == normalise(title)]
        same += [i for i, x in enumerate(header) if meaning and vocabulary.meaning(x) == meaning]
        places.append(next((i for i in same if i not in places), len(header)))
        header += [title] * (places[-1] == len(header))
    return places


def with_assets(vocabulary: BookVocabulary, options: Source, others: list[Source]) -> list[Source]:
    """The tables, with the rows of those that are titled as assets under the table of options."""
    if not (joined := [table for table in others if _holds_assets(table, vocabulary)]):
        return [options, *others]
    header, blocks = list(options.header), list(options.blocks())
    option_rows = sum(len(block.cells) for block in blocks)
    for table in joined:
        is_classed = "asset" in map(vocabulary.meaning, table.header)
        places = _places([*table.header, *[_CLASS] * (not is_classed)], header, vocabulary)
        for block in table.blocks():
            cells = block.cells if is_classed else block.cells.assign(label=table.label)
            blocks.append(block._replace(cells=cells.set_axis(places, axis=1)))
    cells = pd.concat([block.cells.astype(object) for block in blocks], ignore_index=True)
    cells = cells.reindex(columns=range(len(header)))
    is_ragged, lines = (np.concatenate([block[i] for block in blocks]) for i in (1, 3))
    whole = Block(cells.where(cells.notna(), None), is_ragged, 1.0, lines)
    labels = " and ".join(repr(table.label) for table in joined)
    count = len(cells) - option_rows
    remark = f"the options are followed by {count:,} row{'s' * (count != 1)} of {labels}"
    merged = dataclasses.replace(
        options,
        header=header,
        blocks=lambda: iter([whole]),
        page=None,
        remark="; ".join(filter(None, [options.remark, remark])),
    )
    return [merged, *(table for table in others if not any(table is x for x in joined))]
