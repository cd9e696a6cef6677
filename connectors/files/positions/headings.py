"""What the headings of a positions file mean."""

from collections.abc import Sequence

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
}
_WORDS = {meaning: text.split() for meaning, text in _HEADINGS.items()}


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
