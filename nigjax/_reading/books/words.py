"""The words that a book's cells use."""

import re

from nigjax import _contracts as contracts
from nigjax._listings import symbols
from nigjax._listings.symbols import Symbol
from nigjax._tables.dates import readings_of

PAYOFFS: dict[str, type[contracts.Contract]] = {
    "european": contracts.European,
    "cash_or_nothing": contracts.CashOrNothing,
    "asset_or_nothing": contracts.AssetOrNothing,
    "log_option": contracts.LogOption,
    "log_contract": contracts.LogContract,
    "power_european": contracts.PowerEuropean,
    "power_cash_or_nothing": contracts.PowerCashOrNothing,
    "power_asset_or_nothing": contracts.PowerAssetOrNothing,
    "gap": contracts.Gap,
    "capped_cash_or_nothing": contracts.CappedCashOrNothing,
}
PAYOFF_INDEX = {name.replace("_", ""): index for index, name in enumerate(PAYOFFS)}
# These go by many more words, which `styles` knows.
PAYOFFS |= {
    "barrier": contracts.Barrier,
    "bermudan": contracts.Bermudan,
    "american": contracts.American,
    "asian": contracts.Asian,
    "lookback": contracts.Lookback,
}
PAYOFF_INDEX |= {"": 0, "vanilla": 0, "digital": 1, "binary": 1, "log": 3, "power": 5, "capped": 9}

DIRECTIONS = dict.fromkeys(["b", "buy", "bot", "bought", "l", "long", "buytoopen", "bto"], 1.0)
DIRECTIONS |= dict.fromkeys(["s", "sell", "sld", "sold", "short", "selltoopen", "sto"], -1.0)
DIRECTIONS |= {"buytoclose": 1.0, "btc": 1.0, "selltoclose": -1.0, "stc": -1.0, "written": -1.0}
DIRECTIONS |= {"kauf": 1.0, "verkauf": -1.0, "achat": 1.0, "vente": -1.0, "1": 1.0, "-1": -1.0}

STYLES = ("american", "amer", "bermudan", "european")
# In a normalised style or product: what a European's price would be wrong for.
UNPRICED = re.compile(
    "amer|bermud|asia|barrier|knock|lookback|touch|autocall|cliquet|basket|quanto|swap|digital|"
    "binary|exotic|(up|down)(and)?(in|out)$|average(price|rate|strike)"
)

# As Bloomberg and brokers describe an option: SPX US 03/21/25 C5000 Index, SPX 21MAR25 5000 C.
_DESCRIPTION = re.compile(
    r"(?P<root>[A-Z][A-Z0-9]{0,5})(?: [A-Z]{2})? (?P<date>\S.{4,14}?) "
    r"(?:(?P<side>[CP]) ?(?P<strike>\d+(?:\.\d+)?)"
    r"|(?P<first>\d+(?:\.\d+)?) ?(?P<last>CALL|PUT|C|P))"
    r"(?P<key> INDEX| EQUITY)?"
)


def parse_name(cell: object) -> Symbol | None:
    """An option's symbol, or its description if that leaves no doubt of the date."""
    if symbol := symbols.parse_symbol(cell):
        return symbol
    if not (found := _DESCRIPTION.fullmatch(" ".join(str(cell)[:80].upper().split()))):
        return None
    dates = readings_of(found["date"])
    if not dates or (len(dates) > 1 and not found["key"]):  # Bloomberg puts the month first
        return None
    is_call = (found["side"] or found["last"])[0] == "C"
    strike = float(found["strike"] or found["first"])
    return Symbol(found["root"], dates[0].date, float(is_call), strike)
