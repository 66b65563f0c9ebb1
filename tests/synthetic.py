"""Synthetic quotes, written out in the layouts of real vendors. No number here is market data."""

import datetime as dt
import io
import itertools
import json
import zipfile

import numpy as np
import pandas as pd
from scipy.stats import norm

TODAY, SPOT, RATE, DIVIDEND = dt.date(2024, 1, 5), 2000.0, 0.04, 0.01
EXPIRIES = (dt.date(2024, 2, 2), dt.date(2024, 4, 19), dt.date(2024, 12, 20))


def forward(maturity):
    return SPOT * np.exp((RATE - DIVIDEND) * maturity)


def quotes():
    """A long table of calls and puts on a skewed Black smile, with bids and asks in cents."""
    grid = pd.MultiIndex.from_product([EXPIRIES, np.arange(1750.0, 2251, 50), ["call", "put"]])
    table = grid.to_frame(index=False, name=["expiry", "strike", "type"])
    maturity = np.array([(expiry - TODAY).days / 365 for expiry in table.expiry])
    moneyness, sign = (
        np.log(table.strike / forward(maturity)),
        np.where(table.type == "call", 1, -1),
    )
    volatility = 0.25 - 0.2 * moneyness + 0.3 * moneyness**2
    total = volatility * np.sqrt(maturity)
    d = total / 2 - moneyness / total
    price = sign * (
        forward(maturity) * norm.cdf(sign * d) - table.strike * norm.cdf(sign * (d - total))
    )
    price *= np.exp(-RATE * maturity)
    return table.assign(
        quote_date=TODAY,
        bid=(price - 0.25).round(2),
        ask=(price + 0.25).round(2),
        maturity=maturity,
        volatility=volatility,
    )


def plain():
    return quotes()[["quote_date", "expiry", "strike", "type", "bid", "ask"]]


def occ(row, root="SPXW"):
    return f"{root}{row.expiry:%y%m%d}{row.type[0].upper()}{round(1000 * row.strike):08d}"


def _side_by_side():
    rows = list(quotes().itertuples())
    return zip(rows[0::2], rows[1::2], strict=True)


def cboe(stamp="January 5, 2024 at 4:00 PM EST", date_format="%a %b %d %Y", root="SPXW"):
    side = "Last Sale,Net,Bid,Ask,Volume,IV,Delta,Gamma,Open Interest"
    lines = [
        "",
        f"Synthetic Index,Last: {SPOT},Change:  -1.5",
        f'"Date: {stamp}",Bid: 1999,Ask: 2001,Size: 1*1,Volume: 0',
        f"Expiration Date,Calls,{side},Strike,Puts,{side}",
    ]
    for call, put in _side_by_side():
        halves = [f"{occ(r, root)},0,0,{r.bid},{r.ask},3,0.2,0.5,0.001,7" for r in (call, put)]
        lines.append(f"{call.expiry:{date_format}},{halves[0]},{call.strike:.2f},{halves[1]}")
    return "\n".join(lines) + "\n"


def cboe_2019():
    rest = cboe(date_format="%m/%d/%Y").split("\n", 3)[3]
    stamp = "Jan 05 2024 @ 16:00 ET,Bid,1999,Ask,2001,Size,1x1,Vol,"
    return f"^SPX (Synthetic Index),{SPOT},0.1\n{stamp}\n{rest}"


def cboe_2011():
    side = "Last Sale,Net,Bid,Ask,Vol,Open Int"
    lines = [
        f"SPX (SYNTHETIC INDEX),{SPOT},+1.5,",
        "Jan 05 2024 @ 16:00 ET,",
        f"Calls,{side},Puts,{side},",
    ]
    for pair in _side_by_side():
        halves = [
            f"{r.expiry:%y %b} {r.strike:.2f} (SPXW{r.expiry:%y%d}{chr(first + r.expiry.month)}"
            f"{r.strike:.0f}-E),0.0,0.0,{r.bid},{r.ask},0,0,"
            for r, first in zip(pair, (64, 76), strict=True)
        ]
        lines.append("".join(halves))
    return "\n".join(lines) + "\n"


def yfinance():
    table = quotes()
    symbols = [occ(row) for row in table.itertuples()]
    return pd.DataFrame(
        {
            "contractSymbol": symbols,
            "lastTradeDate": "2023-12-01 15:00:00+00:00",
            "strike": table.strike,
        }
    ).assign(lastPrice=1.0, bid=table.bid, ask=table.ask, impliedVolatility=1e-5)


def optionmetrics():
    table = quotes()
    return pd.DataFrame(
        {
            "secid": 1,
            "date": f"{TODAY.day}/{TODAY.month}/{TODAY:%y}",
            "exdate": [f"{e.day}/{e.month}/{e:%y}" for e in table.expiry],
            "cp_flag": table.type.str[0].str.upper(),
            "strike_price": 1000 * table.strike,
            "best_bid": table.bid,
            "best_offer": table.ask,
            "exercise_style": "E",
        }
    )


def deribit():
    table = quotes()
    unit = SPOT * np.exp(-DIVIDEND * table.maturity)
    names = [
        f"ETH-{r.expiry.day}{r.expiry:%b%y}-{r.strike:.0f}-{r.type[0]}".upper()
        for r in table.itertuples()
    ]
    stamp = dt.datetime.combine(TODAY, dt.time(8), dt.UTC).timestamp()
    return pd.DataFrame({"instrument_name": names, "timestamp": int(1000 * stamp)}).assign(
        bid_price=table.bid / unit,
        ask_price=table.ask / unit,
        underlying_price=forward(table.maturity),
    )


def nse():
    lines = ["CALLS,,PUTS", ",OI,IV,LTP,BID QTY,BID,ASK,STRIKE,BID QTY,BID,ASK,LTP,IV,OI,"]
    for call, put in _side_by_side():
        if call.expiry == EXPIRIES[1]:
            lines.append(
                f',"1,200",-,-,25,{call.bid},{call.ask},"{call.strike:,.2f}",25,{put.bid},{put.ask},-,-,7,'
            )
    return "\r\n".join(lines)


def assert_same(chain, clean):
    for name in ("strike", "maturity", "is_call", "bid", "ask", "forward", "discount"):
        np.testing.assert_allclose(
            getattr(chain, name), getattr(clean, name), rtol=1e-9, err_msg=name
        )


def flat(years, volatility=0.2, **columns):
    """Calls and puts at one volatility, on a forward of 100 with no interest."""
    total = volatility * np.sqrt(years)
    strike = np.repeat((100 * np.exp(total * np.linspace(-1.5, 1.5, 7))).round(3), 2)
    sign, d = np.tile([1, -1], 7), np.log(100 / strike) / total + total / 2
    price = sign * (100 * norm.cdf(sign * d) - strike * norm.cdf(sign * (d - total)))
    table = {"strike": strike, "type": np.where(sign > 0, "C", "P")}
    return pd.DataFrame(table | {"bid": 0.99 * price, "ask": 1.01 * price} | columns)


def workbook(sheets, **options):
    file = io.BytesIO()
    with pd.ExcelWriter(file, engine="openpyxl") as writer:
        for name, table in sheets.items():
            table.to_excel(writer, sheet_name=name, index=False, **options)
    return file.getvalue()


def zipped(files):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return file.getvalue()


def broker_json():
    """Nested by side, expiry and strike, under the underlying's own quote."""
    sides = {"callExpDateMap": {}, "putExpDateMap": {}}
    for row in quotes().itertuples():
        by_strike = sides[f"{row.type}ExpDateMap"].setdefault(f"{row.expiry}:28", {})
        by_strike[str(row.strike)] = [{"bid": row.bid, "ask": row.ask, "deliverables": [{"n": 1}]}]
    above = {"symbol": "$SPX", "date": str(TODAY), "underlying": {"bid": 1, "last": SPOT}}
    return json.dumps(above | sides)


def thinkorswim(padding=70):
    lines = [f"Stock quote and option quote for SPX on {TODAY:%b %d %Y} 16:00:00", ""]
    lines += ["UNDERLYING", "LAST,BID,ASK", f"{SPOT},1999,2001", *[""] * padding]
    lines += [",,BID,ASK,Exp,Strike,BID,ASK,,"]
    lines += [
        f",,{c.bid},{c.ask},{c.expiry:%d %b %y},{c.strike},{p.bid},{p.ask},,"
        for c, p in _side_by_side()
    ]
    return "\n".join(lines)


def market(names, days=1):
    """`plain` for each name on each of some days, at a level that tells the chain."""
    chains = []
    for number, (name, day) in enumerate(itertools.product(names, range(days))):
        table = plain().assign(underlying=name, quote_date=TODAY - dt.timedelta(day))
        table[["strike", "bid", "ask"]] *= 1 + number
        chains.append(table.round(2))
    return pd.concat(chains, ignore_index=True)
