"""The synthetic quotes in the layouts of data vendors' own files and interfaces.

Each function gives a file's content. The quotes are those of `synthetic`, taken at the close.
"""

import json

import numpy as np
import pandas as pd
import synthetic
from synthetic import SPOT, TODAY

QUOTES = synthetic.quotes().assign(mid=lambda x: ((x.bid + x.ask) / 2).round(3))
CLOSE = pd.Timestamp(f"{TODAY} 16:00", tz="America/New_York").tz_convert("UTC")
SYMBOLS = [synthetic.occ(row) for row in QUOTES.itertuples()]
ROWS = np.arange(len(QUOTES))


def databento():
    """The best bid and offer, sampled each minute. `price` and `ts_event` are the last trade's."""
    form = "%Y-%m-%dT%H:%M:%S.000000000Z"
    traded = (CLOSE - pd.to_timedelta(7 + 5 * ROWS, "min")).strftime(form)
    table = {"ts_recv": CLOSE.strftime(form), "ts_event": traded, "rtype": 193, "publisher_id": 30}
    table |= {"instrument_id": 7000 + ROWS, "side": "N", "price": (1.04 * QUOTES.mid).round(2)}
    table |= {"size": 1, "flags": 194, "bid_px_00": QUOTES.bid, "ask_px_00": QUOTES.ask}
    table |= {"bid_sz_00": 10, "ask_sz_00": 12, "bid_pb_00": 22, "ask_pb_00": 31}
    names = [name.replace("SPXW", "SPXW  ") for name in SYMBOLS]
    return pd.DataFrame(table).assign(symbol=names).to_csv(index=False)


def tardis():
    """Prices in coin, with each row's own stamp in microseconds."""
    coin = synthetic.deribit()
    micros = 1000 * coin.timestamp - 1000 * ROWS[::-1]
    ends = (pd.to_datetime(QUOTES.expiry) + pd.Timedelta(hours=8)).dt.as_unit("us").astype(int)
    table = {"exchange": "deribit", "symbol": coin.instrument_name, "timestamp": micros}
    table |= {"local_timestamp": micros + 4000, "type": QUOTES.type, "strike_price": QUOTES.strike}
    table |= {"expiration": ends, "open_interest": 5, "last_price": 1.1 * coin.ask_price}
    for side in ("bid", "ask"):
        table |= {f"{side}_price": coin[f"{side}_price"], f"{side}_amount": 20}
        table |= {f"{side}_iv": (100 * QUOTES.volatility).round(2)}
    table |= {"mark_price": 1.001 * coin.bid_price, "mark_iv": table["bid_iv"]}
    table |= {"underlying_index": coin.instrument_name.str.extract(r"(\w+-\w+)")[0]}
    table |= {"underlying_price": coin.underlying_price, "delta": 0.5, "gamma": 0.001}
    return pd.DataFrame(table).to_csv(index=False)


def orats():
    calls, puts = (QUOTES[first::2].reset_index() for first in (0, 1))
    table = {"ticker": "SPX", "stkPx": SPOT}
    table |= {"expirDate": [f"{x.month}/{x.day}/{x.year}" for x in calls.expiry]}
    table |= {"yte": calls.maturity.round(5), "strike": calls.strike}
    table |= {"cVolu": 3, "cOi": 40, "pVolu": 5, "pOi": 70}
    for side, own in (("c", calls), ("p", puts)):
        table |= {f"{side}BidPx": own.bid, f"{side}Value": own.mid, f"{side}AskPx": own.ask}
    for side in "cp":
        table |= {f"{side}{x}Iv": calls.volatility.round(4) for x in ("Bid", "Mid", "Ask")}
    table |= {"smoothSmvVol": calls.volatility.round(4), "iRate": 0.04, "divRate": 0.01}
    table |= {"residualRateData": 0, "delta": 0.5, "extVol": 0.25, "extCTheo": calls.mid}
    table |= {"extPTheo": puts.mid, "spot_px": SPOT, "trade_date": "1/5/2024"}
    return pd.DataFrame(table).to_csv(index=False)


def dhan():
    """One expiry by strike and side, with neither of the dates."""
    by_strike = {}
    for row in QUOTES[QUOTES.expiry == synthetic.EXPIRIES[1]].itertuples():
        by_strike.setdefault(f"{row.strike:.6f}", {})[f"{row.type[0]}e"] = {
            "average_price": 0.0,
            "greeks": {"delta": 0.5, "theta": -1.5},
            "implied_volatility": 100 * row.volatility,
            "last_price": round(1.04 * row.mid, 2),
            "oi": 900,
            "previous_close_price": round(1.2 * row.mid, 2),
            "security_id": 35_000 + row.Index,
            "top_ask_price": row.ask,
            "top_ask_quantity": 650,
            "top_bid_price": row.bid,
            "top_bid_quantity": 325,
            "volume": 1600,
        }
    return json.dumps({"data": {"last_price": SPOT, "oc": by_strike}, "status": "success"})


def tradier():
    """Its `trade_date` is the last trade's time, or 0."""
    millis, options = 1000 * int(CLOSE.timestamp()), []
    for row in QUOTES.itertuples():
        traded = (millis - 86_400_000 * (row.Index % 4) - 600_000) * bool(row.Index % 6)
        option = {"symbol": SYMBOLS[row.Index], "exch": "C", "type": "option", "last": row.ask + 1}
        option["description"] = f"SPXW {row.expiry:%b %d %Y} ${row.strike:.2f} {row.type.title()}"
        option |= {"volume": 2, "close": None, "bid": row.bid, "ask": row.ask, "underlying": "SPX"}
        option |= {"strike": row.strike, "trade_date": traded, "prevclose": row.bid, "bidsize": 1}
        option |= {"bidexch": "C", "bid_date": millis - 1000 * row.Index, "asksize": 7}
        option |= {"askexch": "C", "ask_date": millis, "contract_size": 100}
        option |= {"expiration_date": str(row.expiry), "expiration_type": "weeklys"}
        option |= {"option_type": row.type, "root_symbol": "SPXW"}
        option["greeks"] = {"mid_iv": row.volatility, "updated_at": f"{TODAY} 19:59:03"}
        options.append(option)
    return json.dumps({"options": {"option": options}})


def market_data_app():
    """An array for each field, with times in seconds."""
    now = int(CLOSE.timestamp())
    ends = [
        int(pd.Timestamp(f"{x} 16:00", tz="America/New_York").timestamp()) for x in QUOTES.expiry
    ]
    table = {"optionSymbol": SYMBOLS, "underlying": "SPX", "expiration": ends, "side": QUOTES.type}
    table |= {"strike": QUOTES.strike, "firstTraded": now - 86_400 * (30 + ROWS % 5)}
    table |= {"dte": (365 * QUOTES.maturity).round(), "updated": now, "bid": QUOTES.bid}
    table |= {"bidSize": 3, "mid": QUOTES.mid, "ask": QUOTES.ask, "askSize": 5, "last": QUOTES.ask}
    table |= {"openInterest": 9, "volume": 2, "underlyingPrice": SPOT, "iv": QUOTES.volatility}
    return json.dumps({"s": "ok"} | pd.DataFrame(table).to_dict("list"))
