"""The options of reading and fitting, which `calibrate` and `calibrate-all` share."""

import enum
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

import nigjax as nj
from nigjax._cli.common import assignments


class Structure(enum.StrEnum):
    SURFACE = "surface"
    PER_EXPIRY = "per-expiry"
    SINGLE = "single"
    MIXTURE = "mixture"


class Loss(enum.StrEnum):
    SPREAD = "spread"
    VOLATILITY = "volatility"
    PRICE = "price"


class MethodName(enum.StrEnum):
    DEFAULT = "default"
    CONTOUR = "contour"
    SERIES = "series"


class ClockName(enum.StrEnum):
    TRADING = "trading"
    CALENDAR = "calendar"


class Style(enum.StrEnum):
    AMERICAN = "american"
    EUROPEAN = "european"


def fixed_values(texts: list[str] | None) -> dict[str, float]:
    try:
        return {name: float(value) for name, value in assignments("--fix", texts).items()}
    except ValueError:
        raise ValueError(f"--fix {' '.join(texts or [])}: write it like --fix beta=0") from None


QuoteDate = Annotated[
    str | None,
    typer.Option(
        metavar="DATE", help="The quotes' date, if the file has none; or the one to keep."
    ),
]
Expiry = Annotated[
    str | None,
    typer.Option(metavar="DATE", help="The expiry, if the file has none; or the one to keep."),
]
Exercise = Annotated[
    Style | None,
    typer.Option(case_sensitive=False, help="By default the file's, or else the product's."),
]
Exchange = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Whose clock: US, Eurex, NSE, MCX, Deribit, or like XHKG."),
]
ExpiryTime = Annotated[
    str | None, typer.Option(metavar="HH:MM", help="When options expire, if not at the close.")
]
Sheets = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME", help="A sheet; by default all with quotes. Repeatable."),
]
KeepStale = Annotated[
    bool, typer.Option("--keep-stale", help="Keep quotes that look stale, or that never traded.")
]
Structures = Annotated[
    Structure,
    typer.Option(help="A mixture fits inside the spreads; the others have one NIG law an expiry."),
]
Components = Annotated[
    int | None, typer.Option(help="The NIG laws in a mixture: 2 to 5, and 3 by default.")
]
Clocks = Annotated[
    ClockName | None,
    typer.Option(help="For a mixture, by default trading: weekends have little variance."),
]
Losses = Annotated[Loss, typer.Option(help="Without bid and ask, spread means volatility.")]
Methods = Annotated[
    MethodName, typer.Option(help="The series needs every quote inside its radius.")
]
Robust = Annotated[bool, typer.Option("--robust", help="Discount outlying quotes.")]
Fix = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=VALUE", help="Hold a parameter, like beta=0. Repeatable."),
]
Start = Annotated[Path | None, typer.Option(help="Start from an earlier fit.json.")]
MaxSteps = Annotated[int | None, typer.Option(help="The optimiser's limit.")]
MinMaturity = Annotated[float, typer.Option(help="Keep quotes from this many years.")]
MaxMaturity = Annotated[float, typer.Option(help="Keep quotes up to this many years.")]
MinMoneyness = Annotated[float, typer.Option(help="Keep quotes from this strike / forward.")]
MaxMoneyness = Annotated[float, typer.Option(help="Keep quotes up to this strike / forward.")]


def _as_they_are(given: Mapping[str, Any], names: str) -> dict[str, Any]:
    return {name: given[name] for name in names.split()}


def to_read(given: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `nj.read_chain`, from a command's."""
    names = "quote_date expiry underlying spot rate dividend dividends day_first decimal exercise"
    return _as_they_are(given, f"{names} exchange expiry_time keep_stale") | {
        "columns": assignments("--column", given["column"]),
        "sheet": given["sheet"] or None,
    }


def to_select(given: Mapping[str, Any]) -> dict[str, Any]:
    return _as_they_are(given, "min_maturity max_maturity min_moneyness max_moneyness")


def to_fit(given: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `nj.calibrate`, but the events."""
    return _as_they_are(given, "robust max_steps components") | {
        "structure": given["structure"].value,
        "loss": given["loss"].value,
        "method": nj.Series() if given["method"] == MethodName.SERIES else None,
        "fixed": fixed_values(given["fix"]),
        "start": nj.load_fit(given["start"]) if given["start"] else None,
        "clock": given["clock"] and given["clock"].value,
    }
