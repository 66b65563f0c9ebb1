"""What a heading means by the words in it, where its whole name is not known.

Such a column ranks behind any that has a known name, and its cells must bear it out.
"""

import re

from nigjax._reading.chains.quote_times import StampKind
from nigjax._reading.meanings import BY_CONTENT
from nigjax._tables.names import Vocabulary, normalise, words_of

_LONGEST = 60
_DATA = re.compile(r"\d{5}|\d[.,/-]\d|:\s*\d")  # a symbol, a date, or a title like `Bid: 3878`
OF_THE_QUOTE, _OF_ANOTHER, _CREATED = BY_CONTENT - 10, BY_CONTENT + 10, BY_CONTENT + 20

# A stamp's heading has none but these words, so that a date of any other kind is left alone.
_WHEN = "date|time|stamp|ts|dt|asof"
_UPDATE = "updated?|modified|refresh(?:ed)?"
_TAKEN = (
    f"{_UPDATE}|snap(?:shot)?|fetch(?:ed)?|download(?:ed)?|retriev(?:ed|al)|captured?|scraped?|"
    "collect(?:ed|ion)|record(?:ed)?|observ(?:ed|ation)|generat(?:ed|ion)|received|ingested|loaded"
)
_QUOTE, _ANOTHER, _CREATION = "quotes?|bid|ask|nbbo", "day|daily|bar|underlying", "creat(?:ed?|ion)"
_FILLER = (
    "valuation|pricing|business|session|trading|market|data|report|cob|eod|event|recv|"
    "exch(?:ange)?|server|sip|local|read|run|current|request|feed|last|latest|at|on|in|unix|epoch|"
    "iso|long|str|utc|gmt|et|est|ny|ist|ms|millis|us|ns|secs?|seconds|hours?"
)
_STAMP_WORDS = f"(?:{_WHEN}|{_TAKEN}|{_QUOTE}|{_ANOTHER}|{_CREATION}|{_FILLER})*"
_TIME_RULES = {
    "time_of_day": r"(quote)?(ms|milli\w*|sec\w*|min\w*|time|hours?)(of(the)?day|\w+midnight)",
    "expiry": "lasttrad(ing|e?able)(day|date|dt)",
    "last_trade": f"(la(te)?st(traded?|sale)|traded?(?=time)|last(?=date$|time$)){_STAMP_WORDS}",
    "listed": f"(list(ed|ing)?|activation|launch|issued?|onboard|firsttrad(e|ing)){_STAMP_WORDS}",
}

# In a heading about quotes or terms, these make it a column of something else.
_OTHER_THING = re.compile(
    r"\b(size|sz|qty|quantity|amount|amt|volume|vol|lots?|count|num|orders?|depth|cond\w*|exch\w*|"
    r"ex|id|code|flag|type|style|tick|change|chg|chng|diff|dist\w*|pct|percent\w*|ratio|spread|"
    r"delta|gamma|vega|theta|rho|yield|adj\w*|prev\w*|prior|open|high|low|rank|hist\w*|atm|interval|step|"
    r"currency|ccy|unit|multiplier|days?|weeks?|months?|years?|time|date)\b|%"
)
_UNDERLYING = re.compile(r"\b(underlying|underlier|undl?|stock|spot|index|futures?)\b")
_BID = re.compile(r"\b((best|top|close)?bid(pr\w*|px)?|buy (\d )?(price|px)|bp|geld(kurs)?)\b")
_ASK = re.compile(
    r"\b((best|top|close)?(ask|offer)(pr\w*|px)?|sell (\d )?(price|px)|ap|brief(kurs)?)\b"
)
_VOLATILITY = re.compile(r"\b(iv|ivol|volatility|impl\w* vol)\b")
_STRIKE = re.compile(r"\b(strikes?|strk|strike(pr\w*|px)|exercise (price|px))\b")
_EXPIRY = re.compile(r"\b(exp|expir[a-z]*|maturity|delivery)\b")
_DATE_WORDS = re.compile(r"\b(date|time|day)\b")
# These add nothing to a name of one of these meanings.
_NEEDLESS = re.compile(r"\d+|options?|opt|best|official|daily|eod|final|usd|eur|inr|quoted?|ltd")
_NAMED_BY_THE_REST = ("price", "implied_volatility", "spot", "volume", "open_interest")


def stamp_kind(name: str) -> StampKind:
    text = normalise(name)
    if re.search(_CREATION, text):
        return StampKind.CREATED
    return StampKind.UPDATED if re.search(_UPDATE, text) else StampKind.NOTHING


def _time_meaning(name: str) -> tuple[str, int] | None:
    """Recognise a heading like `session_date`, `fetched_at`, `ms_of_day` or `last_trade_ts`."""
    text = normalise(name)[:_LONGEST]
    for meaning, form in _TIME_RULES.items():
        if re.fullmatch(form, text):
            return meaning, BY_CONTENT
    if not (re.fullmatch(_STAMP_WORDS, text) and re.search(f"{_WHEN}|{_TAKEN}|{_CREATION}", text)):
        return None
    ranks = {_CREATION: _CREATED, f"^(?:{_ANOTHER})": _OF_ANOTHER, _QUOTE: OF_THE_QUOTE}
    return "quote_date", next((x for form, x in ranks.items() if re.search(form, text)), BY_CONTENT)


def _term_or_quote(text: str) -> str | None:
    if _UNDERLYING.search(text):
        is_price = re.search(r"\b(price|px|last|close|mid|ltp|level|value)\b", text)
        is_other = _OTHER_THING.search(text) or re.search("fut|strike|bid|ask|option", text)
        return "spot" if is_price and not is_other else None
    if _EXPIRY.search(text):
        is_amount = re.search("price|px|value|move", text)  # 60000 would pass for a date
        return None if is_amount or _OTHER_THING.search(_DATE_WORDS.sub("", text)) else "expiry"
    if _OTHER_THING.search(_VOLATILITY.sub("", text)):
        return None
    sides = [side for side, form in (("bid", _BID), ("ask", _ASK)) if form.search(text)]
    if len(sides) == 1:
        return sides[0] + "_volatility" * bool(_VOLATILITY.search(text))
    return "strike" if _STRIKE.search(text) and not _VOLATILITY.search(text) else None


def _word_meaning(name: str, vocabulary: Vocabulary) -> tuple[str, int] | None:
    """Recognise a heading like `bid1Price` or `OPT_STRIKE_PX`. A shorter one ranks higher."""
    words = words_of(name[:_LONGEST])
    if meaning := _term_or_quote(" ".join(words) + "%" * ("%" in name)):
        return meaning, BY_CONTENT + len(words)
    rest = "".join(word for word in words if not _NEEDLESS.fullmatch(word))
    found = vocabulary.look_up(rest) if len(rest) > 1 else None
    is_safe = found and found[0] in _NAMED_BY_THE_REST and found[1] >= 0
    return (found[0], BY_CONTENT + found[1]) if found and is_safe else None


def meaning_of(name: str, vocabulary: Vocabulary) -> tuple[str, int] | None:
    """Return a heading's meaning and its rank, if its words give one."""
    return None if _DATA.search(name) else _time_meaning(name) or _word_meaning(name, vocabulary)
