"""`read_chain`: choose one underlying and date from a table, and make a `Chain` of it."""

import copy
import dataclasses
import datetime as dt
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nigjax._core import inputs, notices
from nigjax._core.naming import public
from nigjax._io.quotes import cleaning, forwards, parity, symbols, timing, units
from nigjax._io.quotes.chain import Chain, finish
from nigjax._io.quotes.cleaning import Ledger
from nigjax._io.quotes.records import Records, read_records
from nigjax._io.quotes.table import Table
from nigjax._io.tables.dates import Stamp, parse_stamp
from nigjax._io.tables.names import listed

# India's NSE gives the expiry only in the name of the download.
_NSE_NAME = re.compile(r"option-chain-\w+-.+-(\d\d?-[a-z]{3}-\d{4})", re.IGNORECASE)


def _dates(stamps: pd.Series) -> pd.Series:
    return pd.Series([stamp and stamp.date for stamp in stamps], stamps.index, dtype=object)


def _choose(
    quotes: pd.DataFrame, keys: pd.Series, wanted: Any, what: str, ledger: Ledger
) -> tuple[pd.DataFrame, Any]:
    """The quotes with the wanted key, or with the only key that there is."""
    choices = sorted({key for key in keys if key})
    flag = f"--{what.replace(' ', '-')} ({what.replace(' ', '_')}= in Python)"
    if wanted is None and len(choices) > 1:
        raise ValueError(
            f"the table has more than one {what}. Pass {flag} with one of {listed(choices)}"
        )
    if wanted is not None and choices and wanted not in choices:
        raise ValueError(
            f"the table has no {what} {wanted}. Pass {flag} with one of {listed(choices)}"
        )
    if not choices:
        return quotes, wanted
    wanted = choices[0] if wanted is None else wanted
    is_blank = keys.map(lambda key: not key).to_numpy(bool)
    is_other = (keys != wanted).to_numpy(bool)
    if len(choices) > 1 or what != "underlying":
        quotes = ledger.drop(quotes, is_blank, f"no {what}")
        return ledger.drop(quotes, is_other[~is_blank], f"other {what}"), wanted
    return quotes, wanted


def _of_underlying(
    records: Records, underlying: str | None, ledger: Ledger
) -> tuple[Records, str | None]:
    quotes = records.quotes
    quotes = ledger.drop(quotes, ~(quotes.strike > 0), "no strike")
    ledger.require(quotes)
    wanted = None if underlying is None else symbols.underlying_name(underlying)
    quotes, name = _choose(quotes, quotes.underlying, wanted, "underlying", ledger)
    is_us_listed = bool(quotes.is_us_listed.any())
    local = {stamp: timing.local_clock(stamp, is_us_listed) for stamp in set(quotes.now) if stamp}
    now = pd.Series([local.get(stamp) for stamp in quotes.now], quotes.index, dtype=object)
    return dataclasses.replace(records, quotes=quotes.assign(now=now)), name


def _of_date(
    records: Records, quote_date: Any, ledger: Ledger
) -> tuple[pd.DataFrame, Stamp | None]:
    """The quotes of one date, each with its `age`, and the time at which they were taken."""
    quotes, is_us_listed = records.quotes, bool(records.quotes.is_us_listed.any())
    given = None
    if quote_date is not None:
        given = timing.parse_argument("--quote-date", quote_date, records.day_first)
        given = timing.local_clock(given, is_us_listed)
    if quotes.now.notna().any():
        quotes, _ = _choose(quotes, _dates(quotes.now), given and given.date, "quote date", ledger)
        times = [dt.datetime.combine(stamp.date, stamp.time or dt.time()) for stamp in quotes.now]
        latest = max(times)
        quotes = quotes.assign(age=[(latest - time).total_seconds() for time in times])
        return quotes, given if given and given.time else quotes.now.iloc[times.index(latest)]
    if records.download is None:
        return quotes, given
    download = timing.local_clock(records.download, is_us_listed)
    taken = timing.last_trading_time(download) if is_us_listed else download
    agrees = given is None or (given.time is None and given.date in (download.date, taken.date))
    return quotes, taken if agrees else given


def _with_expiry(
    quotes: pd.DataFrame, records: Records, expiry: Any, ledger: Ledger
) -> pd.DataFrame:
    given = None if expiry is None else timing.parse_argument("--expiry", expiry, records.day_first)
    if quotes.expiry.notna().any():
        if given is None:
            return ledger.drop(quotes, quotes.expiry.isna(), "no expiry")
        return _choose(quotes, _dates(quotes.expiry), given.date, "expiry", ledger)[0]
    if "maturity" in quotes:
        if given is not None:
            raise ValueError(
                "the table has maturities but no expiry dates: leave out --expiry, and filter by "
                "maturity"
            )
        return quotes
    if given is None and (match := _NSE_NAME.match(records.name)):
        given = parse_stamp(match[1], day_first=True)
    if given is None:
        raise ValueError(
            "the table gives no expiry. Pass --expiry YYYY-MM-DD (expiry= in Python), or name its "
            "column with --column expiry=NAME"
        )
    return quotes.assign(expiry=pd.Series([given] * len(quotes), quotes.index, dtype=object))


def _with_maturity(quotes: pd.DataFrame, now: Stamp | None, ledger: Ledger) -> pd.DataFrame:
    """Add `maturity`, and turn `expiry` and `root` into one label for each maturity."""
    if now is not None and quotes.expiry.notna().all():
        keys = list(
            zip(quotes.expiry, quotes.is_am, quotes.is_coin, quotes.is_us_listed, strict=True)
        )
        years = {key: timing.year_fraction(now, *key) for key in set(keys)}
        quotes = quotes.assign(maturity=[years[key] for key in keys])
    elif "maturity" not in quotes:
        raise ValueError(
            "the table gives no quote date, and today's is never assumed. Pass --quote-date "
            "YYYY-MM-DD (quote_date= in Python)"
        )
    quotes = ledger.drop(quotes, quotes.maturity.isna(), "no expiry")
    quotes = ledger.drop(quotes, quotes.maturity <= 0, "expired")
    quotes = ledger.drop(quotes, quotes.maturity > 100, "expiry over 100 years away")
    labels = quotes.assign(expiry=[str(stamp.date) if stamp else "" for stamp in quotes.expiry])
    labels = labels.groupby("maturity")[["expiry", "root"]].first()
    return quotes.drop(columns=["expiry", "root"]).join(labels, on="maturity")


def _build(
    records: Records,
    quote_date: Any,
    expiry: Any,
    carry: forwards.Carry,
    name: str | None,
    ledger: Ledger,
) -> Chain:
    quotes, now = _of_date(records, quote_date, ledger)
    quotes = _with_maturity(_with_expiry(quotes, records, expiry, ledger), now, ledger)
    ledger.require(quotes)
    if quotes.is_american.any():
        ledger.note(
            "the table says that these options are American. They are fitted as European, which "
            "overstates volatility where early exercise is worth something"
        )
    has_prices = "implied_volatility" not in quotes
    if has_prices and quotes.is_call.isna().all():
        raise ValueError(
            "the table does not say which quotes are calls and which puts. Add a column `type`, or "
            "name it with --column type=NAME (columns= in Python)"
        )
    if has_prices:
        quotes = ledger.drop(quotes, quotes.is_call.isna(), "neither call nor put")
    quotes = cleaning.drop_repeats(cleaning.drop_unquoted(Table(quotes), ledger).to_frame(), ledger)
    ledger.require(quotes)

    pairs = parity.pairs_by_expiry(quotes)
    quotes, pairs, in_coin = units.to_usual_units(quotes, pairs, carry.spot, ledger)
    expiries, spot = forwards.expiry_table(quotes, pairs, carry, in_coin, ledger.note)
    quotes = quotes.drop(columns=expiries.columns, errors="ignore").join(expiries, on="maturity")
    if in_coin:
        prices = [column for column in ("bid", "ask", "price", "width") if column in quotes]
        quotes[prices] = quotes[prices].mul(quotes.forward * quotes.discount, axis=0)
    if quotes.is_call.notna().all():
        quotes = cleaning.drop_in_the_money(quotes, ledger)
    quotes = quotes.sort_values(["maturity", "strike", "is_call"], kind="stable")
    return finish(Table(quotes), spot, ledger, quote_date=now and str(now.date), underlying=name)


def _carry(**given: float | None) -> forwards.Carry:
    for name, value in given.items():
        if value is not None:
            rule = inputs.positive(name) if name == "spot" else inputs.finite(name)
            given[name] = inputs.checked_arguments([rule], **{name: value})[0]
            if np.ndim(value):
                raise ValueError(
                    f"{name} must be one number. For one per expiry, add a column `{name}`"
                )
    return forwards.Carry(**given)


@public
def read_chain(
    source: Any,
    *,
    quote_date: Any = None,
    expiry: Any = None,
    underlying: str | None = None,
    spot: float | None = None,
    rate: float | None = None,
    dividend: float | None = None,
    columns: Mapping[str, str] | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
) -> Chain:
    """Read the option quotes in a CSV, text or Parquet file, or in a DataFrame.

    Columns are recognised by meaning, and `columns={"strike": "K1"}` names unusual ones.
    `quote_date`, `expiry` and `underlying` supply a fact that the table lacks, or choose among
    several. Forwards come from put-call parity where it exists, unless `spot`, `rate` and
    `dividend` are all given. `day_first` and `decimal` settle 01/02/2024 and 1,234.

    >>> chain = nj.read_chain(nj.SAMPLE_CHAIN)
    >>> chain.underlying, chain.quote_date, sorted(chain.dropped)
    ('SYNTHETIC', '2025-01-15', ['in the money', 'zero bid'])
    """
    ledger, carry = Ledger(), _carry(spot=spot, rate=rate, dividend=dividend)
    records, name = _of_underlying(
        read_records(source, columns, decimal, day_first, ledger), underlying, ledger
    )
    return _build(records, quote_date, expiry, carry, name, ledger)


@public
def read_chains(
    source: Any,
    *,
    underlying: str | None = None,
    rate: float | None = None,
    dividend: float | None = None,
    columns: Mapping[str, str] | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
) -> dict[str, Chain]:
    """Read a history: one `Chain` for each quote date in the table, keyed by YYYY-MM-DD.

    A date that yields no chain is left out with a warning that says why, as are rows that belong
    to no date's chain. The arguments are those of `read_chain`.
    """
    ledger, carry = Ledger(), _carry(rate=rate, dividend=dividend)
    records, name = _of_underlying(
        read_records(source, columns, decimal, day_first, ledger), underlying, ledger
    )
    quotes = ledger.drop(records.quotes, records.quotes.now.isna(), "no quote date")
    if quotes.empty:
        raise ValueError("the table has no column of quote dates: read it with read_chain")
    if ledger.dropped:
        notices.warn(f"some quotes belong to no date's chain{ledger.summary()}")
    ledger.dropped.clear()
    chains = {}
    for date, rows in quotes.groupby(_dates(quotes.now)):
        try:
            day = dataclasses.replace(records, quotes=rows)
            chains[str(date)] = _build(day, None, None, carry, name, copy.deepcopy(ledger))
        except ValueError as error:
            notices.warn(f"the {len(rows)} quotes of {date} are left out: {error}")
    if not chains:
        raise ValueError("no date in the table yields a chain: the warnings say why")
    return chains
