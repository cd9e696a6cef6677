"""What the headings of a positions file mean."""

import re
from collections.abc import Sequence
from functools import cache

from tickcast.connectors.files.parsing import words
from tickcast.engine.positions import MEASURES

# By `words.key`. Where a file has several columns of one kind, the earlier word wins.
_HEADINGS = {
    "series": "series ticker symbol tickersymbol stocksymbol sym tickers symbols ric instrument security asset stock "
    "contract code securityid instrumentid isin cusip sedol wkn id holding securityname name titel valeur",
    "quantity": "quantity qty shares sharesheld numberofshares noofshares units contracts lots netquantity netqty "
    "position netposition pos holding holdings sensitivity stuck stucke stuckzahl anzahl menge quantite cantidad",
    "value": "value marketvalue mktvalue mktval marketval mv currentvalue positionvalue netvalue netmarketvalue "
    "exposure netexposure notional notionalvalue marktwert kurswert wert valor valore",
    "weight": "weight weights wgt wt portfolioweight weighting allocation ofportfolio ofnetassets ofnav percent pct "
    "gewicht gewichtung poids peso",
    "date": "date asofdate asof positiondate holdingdate holdingsdate valuationdate reportdate businessdate cobdate "
    "effectivedate datetime timestamp time day datum stichtag fecha",
    "book": "book bookname portfolio portfolioname fund fundname account accountname accountnumber accountid depot",
    "currency": "currency ccy curr cur crncy currencycode localcurrency pricecurrency wahrung devise moneda",
    "multiplier": "multiplier mult contractmultiplier contractsize pointvalue lotsize",
    "group": "group sector gicssector desk assetclass strategy industry category branche secteur",
    "change": "change changetype",
    "side": "side longshort ls direction buysell",
    "strike": "strike strikeprice exerciseprice",
    "kind": "putcall callput optiontype type instrumenttype securitytype assettype producttype",
}
_WORDS = {meaning: text.split() for meaning, text in _HEADINGS.items()}
_BRACKETS = re.compile(r"[(\[](.*?)[)\]]")
_SCALES = {
    1e3: r"(?<![\d,.])(?:1[,.]?)?000s?(?![\d,.])|k|thousands?|tsd",
    1e6: r"mm?|mn|mio|mln|millions?",
    1e9: r"bn?|billions?|mrd",
}
_SIGNS = {"€": "EUR", "£": "GBP", "$": "$"}


@cache
def unit_of(heading: str) -> tuple[float, str | None]:
    """The scale and the currency in a heading's brackets: 1e6 and USD for `Exposure (USD m)`.

    The currency may also be `$`, for any dollar, or `base`.
    """
    aside = " ".join(_BRACKETS.findall(heading))
    code = re.search(r"(?<![A-Z])(?!MIO|MLN|MRD|TSD|NET|CCY|LCY)[A-Z]{3}(?![A-Z])|(?i:base)", aside)
    rest = aside.replace(code[0], " ") if code else aside
    scales = (scale for scale, form in _SCALES.items() if re.search(rf"(?i)(?<![a-z])(?:{form})(?![a-z])", rest))
    named = code and ("base" if len(code[0]) == 4 else code[0])
    return next(scales, 1.0), named or next((own for sign, own in _SIGNS.items() if sign in aside), None)


def columns_of(heading: Sequence[str]) -> dict[str, int]:
    """The place of each column that is understood, by its meaning."""
    keys = [words.key(cell) for cell in heading]
    found: dict[str, int] = {}
    for meaning, known in _WORDS.items():
        free = (place for word in known for place, key in enumerate(keys) if key == word)
        if (place := next((place for place in free if place not in found.values()), None)) is not None:
            found[meaning] = place
    if "change" in found and "%" in heading[found["change"]]:
        del found["change"]
    return found


def is_heading(row: Sequence[str]) -> bool:
    found = columns_of(row)
    return "series" in found and any(measure in found for measure in MEASURES)
