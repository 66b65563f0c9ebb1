"""The words that a book's cells use."""

import re

from nigjax import _contracts as contracts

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
    "touch": contracts.Touch,
    "autocallable": contracts.Autocallable,
    "variance_swap": contracts.VarianceSwap,
}
PAYOFF_INDEX |= {"": 0, "vanilla": 0, "digital": 1, "binary": 1, "log": 3, "power": 5, "capped": 9}

DIRECTIONS = dict.fromkeys(["b", "buy", "bot", "bought", "l", "long", "buytoopen", "bto"], 1.0)
DIRECTIONS |= dict.fromkeys(["s", "sell", "sld", "sold", "short", "selltoopen", "sto"], -1.0)
DIRECTIONS |= {"buytoclose": 1.0, "btc": 1.0, "selltoclose": -1.0, "stc": -1.0, "written": -1.0}
DIRECTIONS |= {"kauf": 1.0, "verkauf": -1.0, "achat": 1.0, "vente": -1.0, "1": 1.0, "-1": -1.0}

ON_A_FUTURE = re.compile("fop|fsfop|optfut|futures?options?|options?onfutures?")  # normalised
STYLES = ("american", "amer", "bermudan", "european")
# In a normalised style or product: what a European's price would be wrong for.
UNPRICED = re.compile(
    "amer|bermud|asia|barrier|knock|lookback|touch|autocall|cliquet|basket|quanto|swap|digital|"
    "binary|exotic|(up|down)(and)?(in|out)$|average(price|rate|strike)"
)
