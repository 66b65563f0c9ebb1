"""Write the synthetic sample chain and book: python calibration/make_sample.py [FOLDER]

The smile is Gatheral and Jacquier's SSVI, which no NIG model matches exactly. Bids and asks are
rounded outwards to an exchange's ticks. Nothing here is market data, or anyone's positions.
"""

import csv
import datetime as dt
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import NormalDist

QUOTE_DATE = dt.date(2025, 1, 15)
SPOT, RATE, DIVIDEND = 5000.0, 0.04, 0.013
DAYS = (9, 30, 65, 93, 184, 275, 366, 702)
CORRELATION, CURVATURE = -0.68, 1.05
DEFAULT_FOLDER = Path(__file__).parent.parent / "nigjax" / "data"
# Each strategy's legs: days to expiry, strike, type and quantity. Some are not listed.
STRATEGIES = {
    "short strangle": [(30, 4700, "put", -40), (30, 5200, "call", -40)],
    "put spread": [(65, 4800, "put", 60), (65, 4400, "put", -60)],
    "calendar": [(93, 5000, "call", -25), (275, 5000, "call", 25)],
    "collar": [(156, 4525, "put", 30), (156, 5475, "call", -30)],
    "butterfly": [(184, 4700, "call", 20), (184, 5100, "call", -40), (184, 5500, "call", 20)],
    "tail hedge": [(338, "75%", "put", 50)],
    "overwrite": [(520, "115%", "call", -15)],
}


def total_variance(log_moneyness: float, maturity: float) -> float:
    at_the_money = maturity * (0.19 - 0.04 * math.exp(-2 * maturity)) ** 2
    k = log_moneyness * CURVATURE / math.sqrt(at_the_money * (1 + at_the_money))
    root = math.sqrt((k + CORRELATION) ** 2 + 1 - CORRELATION**2)
    return at_the_money / 2 * (1 + CORRELATION * k + root)


def black(forward: float, strike: float, variance: float, sign: int) -> float:
    deviation, cdf = math.sqrt(variance), NormalDist().cdf
    d = math.log(forward / strike) / deviation + deviation / 2
    return sign * (forward * cdf(sign * d) - strike * cdf(sign * (d - deviation)))


def bid_and_ask(price: float) -> tuple[str, str]:
    tick, half_spread = 0.05 if price < 3 else 0.1, 0.04 + 0.06 * math.sqrt(price)
    bid = max(math.floor((price - half_spread) / tick), 0) * tick
    return f"{bid:.2f}", f"{math.ceil((price + half_spread) / tick) * tick:.2f}"


def rows() -> Iterator[list[object]]:
    for days in DAYS:
        maturity = days / 365
        forward = SPOT * math.exp((RATE - DIVIDEND) * maturity)
        reach = math.sqrt(total_variance(0, maturity))
        step = 25 if days < 60 else 50 if days < 200 else 100
        lowest, highest = (round(forward * math.exp(n * reach) / step) for n in (-4.0, 2.7))
        for strike in range(lowest * step, highest * step + 1, step):
            variance = total_variance(math.log(strike / forward), maturity)
            for kind, sign in (("call", 1), ("put", -1)):
                price = math.exp(-RATE * maturity) * black(forward, strike, variance, sign)
                expiry = QUOTE_DATE + dt.timedelta(days)
                yield ["SYNTHETIC", QUOTE_DATE, SPOT, expiry, strike, kind, *bid_and_ask(price)]


def positions() -> Iterator[list[object]]:
    for strategy, legs in STRATEGIES.items():
        for days, *terms in legs:
            yield [strategy, "SYNTHETIC", QUOTE_DATE + dt.timedelta(days), *terms, 100]


def write(path: Path, header: str, lines: Iterator[list[object]]) -> None:
    with path.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header.split(), *lines])


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else DEFAULT_FOLDER
    header = "underlying quote_date spot expiry strike type bid ask"
    write(folder / "synthetic_chain.csv", header, rows())
    header = "strategy underlying expiry strike type quantity multiplier"
    write(folder / "synthetic_book.csv", header, positions())
