"""Whether a chain's options are American or European."""

from typing import Any

import numpy as np

from nigjax._listings.products import Product
from nigjax._quotes.gaps import filled, is_blank, median
from nigjax._quotes.table import Table
from nigjax._reading.chains.alternatives import Alternative, OpenChoices
from nigjax._reading.chains.citations import CitingLedger


def checked_style(exercise: Any) -> str | None:
    style = None if exercise is None else str(exercise).strip().lower()
    if style not in (None, "american", "european"):
        raise ValueError(f"exercise = {exercise!r}: exercise must be american or european")
    return style


def with_style(
    quotes: Table,
    exercise: str | None,
    name: str | None,
    product: Product | None,
    is_hinted: bool,
    choices: OpenChoices,
    ledger: CitingLedger,
) -> tuple[Table, str]:
    """`is_american` from the user, else from the table, else from the product or the judge.

    A product that `is_hinted` at by a title or a file's name leaves the choice open.
    """
    said = quotes.is_american
    if exercise:
        is_american, reason = np.full(len(quotes), exercise == "american"), "as asked"
    elif not is_blank(said):
        is_american, reason = filled(said, median(said)) == 1, "as the table says"
    else:
        usual, reason = False, "since nothing says otherwise"
        if product:
            usual, reason = (
                product.is_american,
                f"since {name or 'the underlying'} is {product.kind}",
            )
        if (is_hinted or not product) and "implied_volatility" not in quotes:
            other = Alternative((not usual, "since only then does put-call parity hold"))
            usual, reason = choices.pick("exercise", (usual, reason), [other], {"exercise": 1})
        is_american = np.full(len(quotes), usual)
    style = "American" if is_american.any() else "European"
    text = f"exercise is {style}{' in part' * (len(set(is_american)) > 1)}, {reason}"
    if style == "European" or "implied_volatility" in quotes:
        ledger.state(text)
    else:
        text += ". Early-exercise premiums are removed, and prices are European equivalents"
        if exercise:
            ledger.state(text)
        else:
            ledger.note(f"{text}; if that is wrong, pass --exercise european (exercise= in Python)")
    return quotes.assign(is_american=is_american), style.lower()
