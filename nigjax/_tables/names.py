"""Matching column names and cell words, whatever their case, accents and punctuation."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nigjax._core.notices import printable
from nigjax._tables.base import COMPLETE

TRUTH = dict.fromkeys(["true", "yes", "y", "1"], 1.0)
TRUTH |= dict.fromkeys(["false", "no", "n", "0", "-1"], 0.0)
_WHOLE = re.compile(r"\+?(-?\d+)(?:[.,]0*)?")


def normalise(name: object) -> str:
    """`Strike Price ($)`, `strike_price` and `[STRIKE-PRICE]` all give `strikeprice`."""
    text = unicodedata.normalize("NFKD", str(name)).casefold()
    return "".join(character for character in text if character.isalnum())


def words_of(name: str) -> list[str]:
    """Split `bid1Price`, `BID_1_PRICE` and `Bid 1 price` into the same lower-case words."""
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", name)]


def without_unit(name: object) -> str:
    """The normalised name less a trailing unit in brackets, as in `Bid (USD)`."""
    return normalise(re.sub(r"(?<=\w)\s*[(\[][^()\[\]]{0,20}[)\]]\s*$", "", str(name)))


class Vocabulary:
    """Meanings, each with the names that it goes by, best first."""

    def __init__(
        self,
        names: Mapping[str, str],
        overrides: Mapping[str, str] | None = None,
        needed: Sequence[Sequence[str]] = (),
    ) -> None:
        """A header is complete if it has one meaning of each group in `needed`."""
        self.meanings, self._needed = tuple(names), needed
        self._known = {
            name: (meaning, rank)
            for meaning, synonyms in names.items()
            for rank, name in enumerate(synonyms.split())
        }
        self.overrides = _by_meaning(overrides or {}, self.meanings)
        self._known |= {normalise(n): (meaning, -1) for meaning, n in self.overrides.items()}

    def look_up(self, name: object) -> tuple[str, int] | None:
        """A column's meaning, and how good a name it is for it (lower is better)."""
        return self._known.get(normalise(name)) or self._known.get(without_unit(name))

    def meaning(self, name: str) -> str | None:
        found = self.look_up(name)
        return found[0] if found else None

    def score(self, header: list[str]) -> int:
        meanings = set(map(self.meaning, header)) - {None}
        is_complete = all(not meanings.isdisjoint(group) for group in self._needed)
        return len(meanings) + COMPLETE * is_complete

    def merit(self, header: list[str], label: str) -> int:
        return self.score(header) >= COMPLETE

    def check_overrides(self, header: list[str]) -> None:
        present = {normalise(name) for name in header}
        for meaning, name in self.overrides.items():
            if normalise(name) not in present:
                raise ValueError(
                    f"no column is named {name!r} (given for {meaning}); the columns are "
                    f"{listed(header)}"
                )


def _by_meaning(overrides: Mapping[str, str], meanings: tuple[str, ...]) -> dict[str, str]:
    """{meaning: column name}, from that or from its inverse, the order of `DataFrame.rename`."""
    if all(key in meanings for key in overrides):
        return dict(overrides)
    if all(meaning in meanings for meaning in overrides.values()):
        return {meaning: name for name, meaning in overrides.items()}
    unknown = next(key for key in overrides if key not in meanings)
    raise ValueError(f"columns: {unknown!r} is not one of the meanings {', '.join(meanings)}")


def listed(choices: list, most: int = 12) -> str:
    """Choices for a message, with the middle of a long list left out."""
    words = [" ".join(printable(choice).split())[:40] for choice in choices]
    if len(words) > most:
        words = [*words[: most - 3], "...", *words[-2:]]
        return f"{', '.join(words)} ({len(choices)} in all)"
    return ", ".join(words)


def look_up_cells(cells: pd.Series, words: Mapping[str, Any], default: Any) -> np.ndarray:
    """What each cell's word stands for. Whole numbers keep their sign, and a missing cell is ""."""
    codes, distinct = pd.factorize(cells)
    texts = [str(cell).strip() for cell in distinct.tolist()]
    keys = [whole[1] if (whole := _WHOLE.fullmatch(text)) else normalise(text) for text in texts]
    return np.array([words.get(key, default) for key in [*keys, ""]])[codes]
