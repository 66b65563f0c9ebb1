"""One option's name: a root, a date, a strike and a side, in any usual order and spelling.

A name gives a reading for each order in which its date can be read; the key is "" where it can be
read in only one, and the usual order comes first. `symbol_columns` settles the order.
"""

import datetime as dt
import functools
import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from nigjax._listings import products
from nigjax._tables.dates import calendar_date, month_named


class Symbol(NamedTuple):
    root: str  # "" where the name leaves it to a line above
    expiry: dt.date
    is_call: float
    strike: float
    listing: str = ""  # "US", "NSE" or "coin", where the form of the name shows it
    # Some vendors drop the zeros in front of an OCC strike, and others its three decimals.
    strike_is_certain: bool = True
    has_day: bool = True  # if not, `expiry` is the first of its month
    is_index: bool = False
    is_am: float = float("nan")


Readings = dict[str, Symbol]
_Dates = dict[str, dt.date | None]

MONTH_FIRST, DAY_FIRST = "m/d/y", "d/m/y"
YEAR_IN_FRONT, YEAR_BEHIND = "yymmdd", "mmddyy"
MONTHLY, DATED = "yyMON", "ddMONyy"

_FIRST_YEAR = 2008  # of symbols that hold a date of six digits
_NUMBER = r"\d+(?:\.\d+)?"
_CLASS = r"(?:[./ -][ABC])"  # of shares, as in BRK.B
_OCC = re.compile(
    rf"(?:O:|[.$^-])?([A-Z][A-Z0-9]{{0,5}}?{_CLASS}?)([\s_]*)(\d{{6}})([CP])(\d{{1,9}}(?:\.\d+)?)"
)
_OCC_AMONG_WORDS = re.compile(
    rf"(?<![A-Z0-9])[A-Z][A-Z0-9]{{0,5}}?{_CLASS}?\s*\d{{6}}[CP]\d{{8}}(?![\d.])"
)
# One letter is the month and the side: A to L for calls, and M to X for puts.
_OPRA = re.compile(rf"([A-Z]+\d?)(\d\d)(\d\d)([A-X])({_NUMBER})(?:-\w+)?")
_IN_BRACKETS = re.compile(r".*\((.+)\)")
_ISIN = re.compile(r"[A-Z]{2}\d[A-Z0-9]{8}\d")
_MARKET_SUFFIX = re.compile(r"(?<=[\dE])\.[A-Z]{1,4}$")  # like .NFO or .US
# So it is at Merrill, where a second letter counts the strike's decimals.
_MERRILL = re.compile(r"([A-Z]{1,6}\d?)#([A-X])(\d\d)(\d\d)([A-F])(\d{6})")
_COIN = re.compile(
    r"([A-Z]+)(?:[-_]USD[CT]?)?-(\d\d?[A-Z]{3}\d\d|\d{6})-(\d+(?:[D.]\d+)?)-([CP])(?:-USD[CT])?"
)
_NSE_ROOT = r"(?:[A-Z]{3}:)?(\d?[A-Z][A-Z0-9&-]*?)"
_NSE = re.compile(rf"{_NSE_ROOT}(\d\d)([A-Z]{{3}})({_NUMBER})([CP])E")
_NSE_WEEKLY = re.compile(
    r"(?:[A-Z]{3}:)?([A-Z]+)(\d\d)([1-9OND]|(?=\d{9})\d\d)(\d\d)(\d{4,5})([CP])E"
)

_MONTH = r"(?:JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC)"
_MONTH += r"(?:UARY|RUARY|CH|IL|E|Y|UST|T|TEMBER|OBER|EMBER)?"
_YEAR = r"'?(?P<year>20\d\d|\d\d)(?!\d|[.,]\d)"
_DATES = [
    re.compile(rf"(?<![\d$]){pattern}")
    for pattern in (
        r"(?P<year>20\d\d)([-/.]?)(?P<month>\d\d)\2(?P<day>\d\d)(?!\d|\.\d)",
        rf"(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark){_YEAR}",
        rf"(?<!\d[.,])(?P<day>\d\d?)(?:ST|ND|RD|TH)?[ -]?(?P<name>{_MONTH})[.,]?[ -]?{_YEAR}",
        rf"(?P<name>{_MONTH})\.?[ -]?(?P<day>\d\d?)(?:ST|ND|RD|TH)?(?:[, -]+|(?=')){_YEAR}",
        r"(?P<digits>\d{6})(?!\d|\.\d)",
    )
]
_THE_DATE = "\0"
_SIDE_LETTERS = {"C": 1.0, "CE": 1.0, "P": 0.0, "PE": 0.0}
_SIDE_WORDS = {"CALL": 1.0, "CALLS": 1.0, "PUT": 0.0, "PUTS": 0.0}
_SIDE = "(?:CALL|PUT|[CP]E?)"
_GLUED = re.compile(rf"(?<![\w&])({_SIDE})(?=\$?\d)|(?<=\d)(?={_SIDE}\b)")
_TOKEN = re.compile(r"\$?\d+(?:[.,]\d+)*(?![\w&])|\w[\w&]*(?:[./][A-Z]\b)?|[\0(@]")
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_BLOOMBERG_KEYS = {"EQUITY", "INDEX", "COMDTY", "CURNCY"}
_NO_ROOT = re.compile(
    r"AM|PM|EXP\w*|(WEEK|MONTH|QUARTER)L\w+|WKLY|EOM|OPT|OPTIONS?|ON|OF|AT|FOR|STRIKE|LONG|SHORT|"
    r"BUY|SELL|BOT|SOLD|SHS|SHARES|NSE|NFO|BSE|US|USD|CBOE|EQUITY|INDEX|AMERICAN|EUROPEAN"
)
# Such a contract is not the plain option that its name would give.
_NOT_PLAIN = re.compile(
    r"\b(SPREAD|STRADDLE|STRANGLE|VERTICAL|CALENDAR|DIAGONAL|BUTTERFLY|CONDOR|COMBO|BARRIER|"
    r"KNOCK\w*|BINARY|DIGITAL|ASIAN|LOOKBACK|BERMUDAN?|TOUCH|WARRANT|(UP|DOWN)\W?AND\W?(IN|OUT))\b"
)


def _with_dates(dates: _Dates, symbol: Symbol) -> Readings:
    valid = {order: date for order, date in dates.items() if date}
    if len(valid) > 1 and len(set(valid.values())) == 1:
        valid = {"": valid.popitem()[1]}
    return {order: symbol._replace(expiry=date) for order, date in valid.items()}


@functools.lru_cache(1024)
def _occ_date(digits: str) -> dt.date | None:
    return calendar_date(int(digits[:2]), int(digits[2:4]), int(digits[4:]))


def _of_six_digits(digits: str, is_year_behind: bool = False) -> _Dates:
    dates = [(YEAR_IN_FRONT, _occ_date(digits))]
    dates.insert(not is_year_behind, (YEAR_BEHIND, _occ_date(digits[4:] + digits[:4])))
    return {order: date for order, date in dates if date and date.year >= _FIRST_YEAR}


def _occ(root: str, gap: str, digits: str, side: str, strike: str) -> Readings:
    root, is_call = root if root.isalnum() else root[:-2] + root[-1], float(side == "C")
    if len(strike) == 8 and strike.isdigit():
        date = _occ_date(digits)
        return {"": Symbol(root, date, is_call, int(strike) / 1000, "US")} if date else {}
    product = products.product_of([root], "", False)
    listing = "NSE" if product and product.exchange == products.NSE else "US"
    symbol = Symbol(root, dt.date.min, is_call, float(strike), listing, False)
    return _with_dates(_of_six_digits(digits, "_" in gap), symbol)


def _by_letter(root: str, year: str, day: str, letter: str, strike: float) -> Readings:
    is_put, month = divmod(ord(letter) - ord("A"), 12)
    date = calendar_date(int(year), month + 1, int(day))
    return {"": Symbol(root, date, 1.0 - is_put, strike, "US")} if date else {}


def _opra(text: str) -> Readings | None:
    """Read XSP2507B500. Out of CBOE's brackets, an ISIN or China's CU2502C70000 has its form."""
    bracketed = _IN_BRACKETS.fullmatch(text)
    if not (found := _OPRA.fullmatch(bracketed[1] if bracketed else text)):
        return None
    root, year, day, letter, strike = found.groups()
    is_other = _ISIN.fullmatch(text) or (letter in "CP" and int(day) <= 12) or int(year) > 50
    if is_other and not (bracketed or products.is_known(root)):
        return None
    return _by_letter(root, year, day, letter, float(strike))


def _nse(root: str, front: str, name: str, digits: str, side: str) -> Readings:
    """NIFTY24JUN22500CE has no day, and NIFTY27JUN2422500CE has one."""
    month, is_call, found = month_named(name.lower()), float(side == "C"), {}
    if month and (date := calendar_date(int(front), month, 1)):
        found[MONTHLY] = Symbol(root, date, is_call, float(digits), "NSE", has_day=False)
    has_year = month and re.match(r"\d\d[1-9]", digits)
    if month and has_year and (date := calendar_date(int(digits[:2]), month, int(front))):
        dated = {DATED: Symbol(root, date, is_call, float(digits[2:]), "NSE")}
        return dated | found if float(digits) >= 1e5 else found | dated
    return found


def _compact(text: str) -> Readings | None:
    """The symbols that have no spaces to tell their parts apart."""
    if found := _OCC.fullmatch(text):
        return _occ(*found.groups())
    if (readings := _opra(text)) is not None:
        return readings
    if found := _MERRILL.fullmatch(text):
        strike = int(found[6]) / 10 ** (1 + ord(found[5]) - ord("A"))
        return _by_letter(found[1], found[4], found[3], found[2], strike)
    if found := _COIN.fullmatch(text):
        product, written = products.product_of([found[1]], "", False), found[2]
        if product in (None, products.COIN):
            date = next((x for _, dates in _dates_in(written) for x in dates.values()), None)
            terms = float(found[4] == "C"), float(found[3].replace("D", "."))
            return {"": Symbol(found[1], date, *terms, "coin")} if date else {}
    if found := _NSE_WEEKLY.fullmatch(text):
        month = {"O": 10, "N": 11, "D": 12}.get(found[3]) or int(found[3])
        symbol = Symbol(found[1], dt.date.min, float(found[6] == "C"), float(found[5]), "NSE")
        return _with_dates({"": calendar_date(int(found[2]), month, int(found[4]))}, symbol)
    return _nse(*found.groups()) if (found := _NSE.fullmatch(text)) else None


def _dates_in(text: str) -> Iterator[tuple[re.Match, _Dates]]:
    for found in (found for pattern in _DATES for found in pattern.finditer(text)):
        parts, dates = found.groupdict(), _Dates()
        if "digits" in parts:
            dates = _of_six_digits(found["digits"])
        elif "first" in parts:
            year, first, second = (int(found[x]) for x in ("year", "first", "second"))
            dates[MONTH_FIRST] = calendar_date(year, first, second)
            dates[DAY_FIRST] = calendar_date(year, second, first)
        else:
            month = month_named(found["name"].lower()) if "name" in parts else int(found["month"])
            dates[""] = calendar_date(int(found["year"]), month or 0, int(found["day"]))
        if any(dates.values()):
            yield found, dates


def _number(token: str) -> float | None:
    digits = token.lstrip("$")
    if re.fullmatch(r"0\d{7}", digits):
        return int(digits) / 1000
    is_grouped = re.fullmatch(r"\d{1,3}(,\d{3})+(\.\d+)?", digits)
    digits = digits.replace(",", "" if is_grouped else ".")
    return float(digits) if re.fullmatch(_NUMBER, digits, re.ASCII) else None


def _side_and_strike(tokens: list[str]) -> tuple[int, int] | None:
    """Their places. The strike has a $, or stands by the side, or follows the date, or is alone."""
    numbers = [i for i, token in enumerate(tokens) if _number(token)]
    numbers = [i for i in numbers if tokens[i + 1 : i + 2] not in (["SHS"], ["SHARES"])]
    sides = [i for i, token in enumerate(tokens) if token in _SIDE_WORDS]
    if not sides:
        letters = (i for i, token in enumerate(tokens) if token in _SIDE_LETTERS)
        sides = [i for i in letters if not {i - 1, i + 1}.isdisjoint(numbers)][-1:]
    if len(sides) != 1:
        return None
    side, date = sides[0], tokens.index(_THE_DATE)
    # A number in front of the root, or after a leading side, is a count or a multiplier.
    beside = [i for i in (side - 1, side + 1) if i in numbers and (i > 1 or len(numbers) == 1)]
    marked = [i for i in numbers if tokens[i][0] == "$" and tokens[i - 1] not in ("@", "AT")]
    dated = [i for i in numbers if tokens[date + 1 : i] in ([], ["@"]) and i > date]
    if not marked and beside and dated and beside[0] < date:
        return None  # as in S&P 500 CALL 17APR25 520
    for places in (marked, beside[:1], dated, numbers):
        if len(places) == 1:
            return side, places[0]
    return None


def _root(words: list[str], bracketed: list[str]) -> str:
    words = [word for word in words if not _NO_ROOT.fullmatch(word)]
    known = [word for word in words if products.is_known(word)]
    if words[1:2] in (["A"], ["B"], ["C"]):  # a class of shares
        words[0] += words[1]
    return re.sub("^OPT(IDX|STK)", "", [*bracketed, *known, *words, ""][0])


def _described(text: str, written: re.Match, dates: _Dates) -> Readings:
    """A name in words, of which `written` is the date."""
    rest = f"{text[: written.start()]} {_THE_DATE} {text[written.end() :]}"
    bracketed = [x for x in _BRACKETS.findall(rest) if re.fullmatch(r"[A-Z]{1,6}\d?", x)]
    bracketed = [x for x in bracketed if not _NO_ROOT.fullmatch(x) and x not in _SIDE_WORDS]
    is_am = 1.0 if re.search(r"\bAM\b", rest) else 0.0 if re.search(r"\bPM\b|WEEKL", rest) else None
    rest = _GLUED.sub(r"\1 ", _BRACKETS.sub(" ( ", rest))
    tokens = _TOKEN.findall(rest)
    is_other = re.search(r"\d\s*/\s*\d", rest) or (not bracketed and _NOT_PLAIN.search(rest))
    if is_other or not (places := _side_and_strike(tokens)):
        return {}
    side, strike = (tokens[i] for i in places)
    words = [x for i, x in enumerate(tokens) if i not in places and re.search(r"[^\W\d]", x)]
    is_nse = side in ("CE", "PE")
    symbol = Symbol(
        _root(words, bracketed),
        dt.date.min,
        (_SIDE_LETTERS | _SIDE_WORDS)[side],
        _number(strike) or 0.0,
        "NSE" if is_nse else "US" if "US" in words or "$" in strike else "",
        is_index=words[-1:] == ["INDEX"],
        is_am=float("nan") if is_am is None else is_am,
    )
    if MONTH_FIRST in dates and (is_nse or written["mark"] == "."):
        dates = {"": dates[DAY_FIRST] or dates[MONTH_FIRST]}
    elif MONTH_FIRST in dates and not _BLOOMBERG_KEYS.isdisjoint(words[-1:]):
        dates = {"": dates[MONTH_FIRST] or dates[DAY_FIRST]}
    return _with_dates(dates, symbol)


def readings_of_name(cell: object) -> Readings:
    """Empty if the cell is not the name of one plain option."""
    text = str(cell)[:160].strip().upper()
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("’", "'")
    if (readings := _compact(_MARKET_SUFFIX.sub("", text) if "." in text else text)) is not None:
        return readings
    if not re.search(r"\d\d", text) or not re.search(rf"(?<![A-Z]){_SIDE}S?(?![A-Z])", text):
        return {}
    if symbols := set(_OCC_AMONG_WORDS.findall(text)):
        return (_compact(symbols.pop()) or {}) if len(symbols) == 1 else {}
    text = " ".join(text.replace("_", " ").replace(_THE_DATE, " ").split())
    return next(filter(None, (_described(text, *found) for found in _dates_in(text))), {})
