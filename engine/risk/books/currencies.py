"""Finds the exchange rates that turn a currency into the base currency."""

import re
from collections import deque
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from tickcast.engine.base.errors import TickcastError

# Only these are looked for in a series' name, so that a ticker of six letters is not taken for a rate.
_KNOWN = frozenset(
    re.findall(
        r"\w+",
        "AED ARS AUD BGN BRL CAD CHF CLP CNH CNY COP CZK DKK EGP EUR GBP HKD HUF IDR ILS INR ISK JPY KRW KWD MXN MYR "
        "NGN NOK NZD PEN PHP PKR PLN QAR RON RUB SAR SEK SGD THB TRY TWD UAH USD VND ZAR",
    )
)
_PAIR_NAME = re.compile(r"([A-Z]{3})[/_.-]?([A-Z]{3})(?:=X| CURNCY)?")
_PAIR = re.compile(r"([A-Za-z]{3,5})/([A-Za-z]{3,5})")
_HUNDREDTHS = {"GBp": "GBP", "GBX": "GBP", "ZAc": "ZAR", "ZAC": "ZAR", "ILA": "ILS", "USX": "USD", "USc": "USD"}
_SYMBOLS = {"€": "EUR", "£": "GBP", "US$": "USD"}


class Leg(NamedTuple):
    """One exchange rate on the way to the base currency. `power` is 1 to multiply by it, and -1 to divide."""

    series: str
    power: int


def parse_pair(text: str) -> tuple[str, str]:
    """`EUR/USD` is the price of one euro in dollars."""
    if not (match := _PAIR.fullmatch(text)) or match[1].upper() == match[2].upper():
        raise TickcastError(f"'{text}' is not a currency pair. Write EUR/USD for the price of one euro in dollars.")
    return match[1].upper(), match[2].upper()


def major_unit(currency: str) -> tuple[str, float]:
    """The currency's code, and how much of that one unit of the price is: GBP and 0.01 for pence."""
    if currency in _HUNDREDTHS:
        return _HUNDREDTHS[currency], 0.01
    return _SYMBOLS.get(currency, currency.upper()), 1.0


def route(currency: str, base: str, stated: Mapping[str, str], series: Iterable[str]) -> list[Leg] | None:
    """The shortest chain of rates among `series`, or None. `stated` maps a series to its pair, and comes first.

    Any other series that is named as the market names a pair, such as EURUSD, is taken to be that pair.
    """
    present = set(series)
    pairs = {name: parse_pair(pair) for name, pair in sorted(stated.items()) if name in present}
    for name in sorted(present - stated.keys()):
        if (match := _PAIR_NAME.fullmatch(name.upper())) and _KNOWN.issuperset(match.groups()):
            pairs[name] = match[1], match[2]
    routes: dict[str, list[Leg]] = {currency: []}
    queue = deque([currency])
    while queue and base not in routes:
        here = queue.popleft()
        for name, (priced, quoted) in pairs.items():
            there = quoted if here == priced else priced
            if here in (priced, quoted) and there not in routes:
                routes[there] = [*routes[here], Leg(name, 1 if here == priced else -1)]
                queue.append(there)
    return routes.get(base)
