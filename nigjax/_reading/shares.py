"""What headings say of percentages and of strikes that are shares."""

import re

from nigjax._reading.meanings import QUOTED

# Under a heading with %, larger numbers are percentages. Smaller ones may be a spreadsheet's.
SURELY_PERCENT = {"rate": 0.25, "dividend": 0.25} | dict.fromkeys(QUOTED[3:], 3.0)
AS_SHARES = "Give strikes, or strike / spot like 0.95 or 95%"


def says_percent(title: str) -> bool:
    return bool(re.search("%|pct|percent", title.lower()))


def basis_in(title: str, has_shares: bool = False) -> str:
    """What a heading's strikes are a share of: "spot", "forward", or "" for nothing."""
    if has_shares or says_percent(title) or re.search("moneyness|relative", title.lower()):
        return "forward" if re.search("forward|fwd", title.lower()) else "spot"
    return ""
