"""What a result says of the rows that are not in its sums."""

import pandas as pd

from nigjax._books.stream import aside


class Coverage:
    rows: int
    failed: int
    set_aside: int
    first_error: str | None
    _lacking: str  # a sentence on the underlyings that have no fit

    @property
    def _coverage(self) -> str:
        count, others = self.rows - self.set_aside, f"; {aside(self.set_aside)}"
        others *= bool(self.set_aside)
        if not self.failed:
            return f"{count:,} position{'s' * (count != 1)}, none failed{others}"
        return (
            f"INCOMPLETE: {self.failed:,} of {count:,} rows failed, and every total leaves "
            f"{'it' if self.failed == 1 else 'them'} out{others}"
        )

    @property
    def _complaint(self) -> str:
        lacking = self._lacking and f"{self._lacking[0].upper()}{self._lacking[1:]}"
        return ". ".join(
            filter(None, [self._coverage, lacking, f"The first is {self.first_error}"])
        )

    @staticmethod
    def _in_words(sums: pd.Series) -> str:
        amounts = ", ".join(f"{name} {x:z,.2f}" for name, x in sums.dropna().items())
        return amounts or "in several currencies: see by_underlying"
