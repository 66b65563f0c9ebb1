"""A fit on the terminal."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from nigjax._cli import terminal

if TYPE_CHECKING:
    from nigjax import Fit


def _share(share: float) -> str:
    """Rounded down, so that 100% means every quote."""
    return f"{math.floor(1000 * share + 1e-9) / 10:.1f}%"


def show(fit: "Fit", warnings: Sequence[object]) -> None:
    name = " ".join(filter(None, [fit.underlying, fit.quote_date])) or "Chain"
    count = sum(row.quotes for row in fit.slices)
    terminal.say(
        f"{name}: {count:,} quotes, {fit.structure} fit, {'robust ' * fit.robust}{fit.loss} loss"
    )
    for convention in fit.conventions:
        terminal.say(f"{convention[0].upper()}{convention[1:]}.")
    terminal.say()
    header = [
        "expiry",
        "root",
        "days",
        "forward",
        "ATM",
        "no events",
        "RR25",
        "BF25",
        "quotes",
        "RMSE",
        "inside",
        "",
    ]
    terms = fit.term_structure()
    rows = [
        [
            one.expiry or "",
            one.root or "",
            f"{365 * one.maturity:.1f}",
            f"{one.forward:#.6g}".rstrip("."),
            f"{100 * row.atm_volatility:.2f}",
            f"{100 * row.atm_without_events:.2f}" if fit._events else "",
            *(f"{100 * x:.2f}" for x in (row.risk_reversal, row.butterfly)),
            str(one.quotes),
            f"{100 * one.rmse_volatility:.2f}",
            "" if math.isnan(row.inside_spread) else _share(row.inside_spread),
            "not converged" if not one.converged else "boundary" if one.at_boundary else "",
        ]
        for one, row in zip(fit.slices, terms.itertuples(), strict=True)
    ]
    terminal.table([header, *rows])
    terminal.say()
    terminal.say("ATM volatility, 25-delta risk reversal and butterfly, and RMSE are in points.")
    for event in fit._events:
        terminal.say(f"Event of {event.time}: a move of {event.move:.2%} (one standard deviation)")
    if fit.exercise == "american" or fit._dividends.cash.size:
        last = terms.iloc[(terms.maturity - 1).abs().argmin()]
        terminal.say(
            f"At {365 * last.maturity:.0f} days: a rate of {last.rate:z.2%}, cash dividends of "
            f"{last.dividends:.4g}, and a borrow of {last.borrow:z.2%}"
        )
    if fit.structure == "single":
        first = fit.to_frame().iloc[0]
        terminal.say(", ".join(f"{name} {first[name]:.4f}" for name in ("alpha", "beta", "delta")))
    central = fit.rmse_volatility_central
    detail = "" if math.isnan(central) else f" ({100 * central:.2f} from 5 to 95 delta)"
    terminal.say(
        f"RMSE: {100 * fit.rmse_volatility:.2f} volatility points{detail}, "
        f"{fit.rmse_price:.4g} in price"
    )
    if fit.inside_spread is not None:
        terminal.say(f"Inside the spread: {_share(fit.inside_spread)} of quotes")
    dropped = ", ".join(f"{count:,} {reason}" for reason, count in fit.dropped.items())
    terminal.say(f"Dropped: {dropped or 'none'}")
    terminal.say(fit._ending if fit._warning else fit.message)
    for warning in warnings:
        terminal.complain("warning", warning)
