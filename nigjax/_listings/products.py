"""The one table of products: where each trades, when it expires, and how it is exercised."""

import datetime as dt
import unicodedata
from collections.abc import Callable
from typing import NamedTuple
from zoneinfo import ZoneInfo

from nigjax._core.notices import printable

NEW_YORK = ZoneInfo("America/New_York")


class Exchange(NamedTuple):
    name: str
    calendar: str | None  # its name in exchange_calendars; None if it never closes
    # When its options stop on a date, given the calendar's close.
    close: Callable[[dt.date, dt.time], dt.time] | None = None
    special_sessions: frozenset[dt.date] = frozenset()  # whole days that the calendar lacks


class Product(NamedTuple):
    kind: str
    exchange: Exchange
    is_american: bool = False
    expires: dt.time | None = None  # None for the close
    trades_overnight: bool = False


def _eurex_close(date: dt.date, close: dt.time) -> dt.time:
    return min(close, dt.time(17, 30))


def _nse_close(date: dt.date, close: dt.time) -> dt.time:
    """Return the close of options, which trade through the shares' closing auction."""
    return dt.time(15, 40) if date >= dt.date(2026, 8, 3) and close == dt.time(15, 30) else close


def _mcx_close(date: dt.date, close: dt.time) -> dt.time:
    """Return the end of the evening session, which follows New York's daylight saving."""
    is_summer = dt.datetime.combine(date, dt.time(12), NEW_YORK).dst()
    return dt.time(23, 30 if is_summer else 55)


def _deribit_close(date: dt.date, close: dt.time) -> dt.time:
    return dt.time(8)


_BUDGET_DAYS = frozenset(dt.date(*x) for x in ((2015, 2, 28), (2020, 2, 1), (2026, 2, 1)))
US = Exchange("US", "XNYS")
EUREX = Exchange("Eurex", "XEUR", _eurex_close)
NSE = Exchange("NSE", "XBOM", _nse_close, _BUDGET_DAYS)  # Bombay keeps the same holidays
MCX = Exchange("MCX", "XBOM", _mcx_close, _BUDGET_DAYS)
DERIBIT = Exchange("Deribit", None, _deribit_close)
EXCHANGES = {exchange.name.upper(): exchange for exchange in (US, EUREX, NSE, MCX, DERIBIT)}
EXCHANGES |= {"CBOE": US, "XEUR": EUREX, "XNSE": NSE}

US_STOCK = Product("a US stock or ETF", US, is_american=True)
US_INDEX = Product("a US index", US)
COIN = Product("a coin", DERIBIT)
COMMODITY = Product("a future on MCX", MCX)
# These are MCX's only in an Indian file, since elsewhere they may be any metal or a ticker.
_METALS = ("GOLD", "SILVER", "COPPER", "ZINC", "NICKEL")
# Other US indices whose standard options settle on the opening prices.
_AT_THE_OPEN = (
    "NDX RUT RUI RLG RLV DJX SPESG SPEQX MGTN CBTX MBTX SOX HGX OSX XAU BKX UTY "
    "SIXB SIXC SIXE SIXI SIXM SIXR SIXRE SIXT SIXU SIXV SIXY"
)
_NAMES = {
    US_INDEX._replace(trades_overnight=True): "SPX GSPC XSP VIX",
    US_INDEX: f"{_AT_THE_OPEN} NANOS XND NQX MRUT XEO MXEA MXEF MXACW MXUSA MXWLD",
    Product("an index with American options", US, is_american=True): "OEX",
    # The busiest, for tables without option symbols.
    US_STOCK: "SPY QQQ IWM DIA EEM EFA FXI EWZ TLT HYG LQD GLD SLV GDX USO UNG XLE XLF XLK XLU XLV "
    "XBI SMH KRE ARKK TQQQ SQQQ SOXL UVXY VXX IBIT AAPL MSFT AMZN GOOG GOOGL META NVDA TSLA AMD "
    "INTC NFLX AVGO ORCL IBM CSCO QCOM MU PLTR COIN MSTR UBER BABA JPM BAC WFC GS XOM CVX PFE JNJ "
    "KO WMT DIS GME",
    Product("a Eurex index", EUREX, expires=dt.time(13)): "ODAX DAX GDAXI ODXS",
    Product("a Eurex index", EUREX, expires=dt.time(12)): "OESX SX5E ESTX50 STOXX50E OESB SX7E",
    Product("a Eurex index", EUREX, expires=dt.time(9)): "OSMI SSMI",
    Product("an NSE index", NSE): "NIFTY NIFTY50 NSEI BANKNIFTY FINNIFTY MIDCPNIFTY NIFTYNXT50",
    COMMODITY: "CRUDEOIL CRUDEOILM NATURALGAS NATGASMINI GOLDM SILVERM MCXBULLDEX",
    COIN: "BTC ETH",
}
_PRODUCTS = {name: product for product, names in _NAMES.items() for name in names.split()}

# Index roots that settle on the opening prices, and the other roots of the same indices.
AM_SETTLED_ROOTS = frozenset({"SPX", "VIX", "VIXW", *_AT_THE_OPEN.split()})
FAMILIES = {"SPXW": "SPX", "SPXPM": "SPX", "SPXQ": "SPX", "NDXP": "NDX", "RUTW": "RUT"}
FAMILIES |= {"VIXW": "VIX", "DJXW": "DJX", "CBTXW": "CBTX", "MBTXW": "MBTX"}
FAMILIES |= {"SPEQW": "SPEQX", "MGTNW": "MGTN"}
IS_AM_BY_ROOT = dict.fromkeys(FAMILIES, False)
IS_AM_BY_ROOT |= dict.fromkeys(AM_SETTLED_ROOTS, True)
# Other names of one underlying.
ALIASES = {"GSPC": "SPX", "ODAX": "DAX", "GDAXI": "DAX", "NSEI": "NIFTY", "NIFTY50": "NIFTY"}
ALIASES |= dict.fromkeys(["OESX", "ESTX50", "STOXX50E"], "SX5E")

# Products of their own, which a book may still list under that underlying.
ON_THE_SAME = {"ODXS": "DAX", "OESB": "SX7E", "OSMI": "SSMI", "XEO": "OEX", "GOLDM": "GOLD"}
ON_THE_SAME |= {"SILVERM": "SILVER", "CRUDEOILM": "CRUDEOIL", "NATGASMINI": "NATURALGAS"}

PENCE = "GBX"  # in which London quotes its shares
_LONDON_INDICES = ("UKX", "FTSE", "FTSE100", "ESX", "Z")
_SWISS = ("OSMI", "SSMI", "SMI")
_MARKETS = {
    "USD": "US Deribit CMES XCBF IEPA",
    "EUR": "Eurex XETR XFRA XPAR XAMS XBRU XLIS XMIL XMAD XWBO XHEL XDUB",
    "INR": "NSE MCX XBOM",
}
_CURRENCIES = {market: code for code, markets in _MARKETS.items() for market in markets.split()}
_CURRENCIES |= {"XLON": "GBP", "XSWX": "CHF", "XTKS": "JPY", "XHKG": "HKD", "XKRX": "KRW"}
_CURRENCIES |= {"XSHG": "CNY", "XASX": "AUD", "XTSE": "CAD", "XSTO": "SEK", "BVMF": "BRL"}


def underlying_name(name: object) -> str:
    root = printable(unicodedata.normalize("NFKC", str(name))).strip().upper()
    root = root.removeprefix("I:").lstrip("^$._")
    return FAMILIES.get(root, root)


def is_known(name: str) -> bool:
    return name.upper() in _PRODUCTS or name.upper() in FAMILIES


def product_of(names: list[str], listing: str, is_index: bool) -> Product | None:
    """From an underlying's names, and the `listing` that its file shows: "US", "coin" or "NSE"."""
    if listing == "coin":
        return COIN
    words = (name.removesuffix(" INDEX").replace(" ", "") for name in names)
    named = next((_PRODUCTS[word] for word in words if word in _PRODUCTS), None)
    if listing == "US" and (named is None or named.exchange != US):
        return US_INDEX if is_index else US_STOCK
    if listing == "NSE" and (named is None or named.exchange not in (NSE, MCX)):
        return COMMODITY if set(names) & set(_METALS) else Product("listed on NSE", NSE)
    return named


def currency_of(exchange: str | None, name: str) -> str:
    """Of the strikes on an underlying; "" if its exchange is not known."""
    product = product_of([name], "", False)
    if not (exchange := exchange or (product and product.exchange.name)):
        return ""
    if name in _SWISS:
        return "CHF"
    if exchange == "XLON" and name not in _LONDON_INDICES:
        return PENCE
    return _CURRENCIES.get(exchange, f"{exchange}'s currency")
