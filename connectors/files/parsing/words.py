"""What column names mean, in the main European languages. Names are compared by their `key`."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

_CONTROL = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f\u200b\ufeff]")
_ASIDE = re.compile(r"\(.*?\)|\[.*?\]|^\d\. ")  # a unit, or the number in "4. close"
_EXPLAINED = re.compile(r"((?:Adj )?Close) (?:Adjusted c|C)lose price")  # a heading copied with its tooltip
_MAX_LISTED = 5
FORMULA_STARTS = ("=", "+", "-", "@")


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


# Where a table has several columns of one kind, the earlier word wins.
TIME = _words(
    "datetime timestamp opentime date dates observationdate tradedate tradingdate tradingday pricedate datum fecha "
    "data dato datadate caldt time zeit zeitpunkt zeitstempel gmttime localtime timeperiod period periode periodo "
    "obsdate asofdate asof effectivedate day tag jour dia giorno week month monat mois mes quarter quartal trimestre "
    "yyyymm yyyymmdd year jahr annee ano anno unix unixtime unixtimestamp epoch ts dt ds t tarih дата 日期 日付 날짜 "
    "基準日 年月日"
)
CLOCK = _words("time zeit uhrzeit heure hora ora tijd timem hour minute время 时间")
KNOWN_AT = _words("knownat realtimestart vintage vintagedate releasedate released published publishedat availableat")
OTHER_TIME = _words("closetime endtime realtimeend")
SYMBOL = _words("symbol symbols ticker tickers sym tic permno series seriesid uniqueid тикер")
SYMBOL_IF_TEXT = _words(
    "instrument security asset stock pair ric isin wkn tscode code key simbolo symbole valeur titel company country "
    "variable indicator name"
)
SYMBOL_IF_REPEATED = (  # headings over numbers that name a series, where rows share a time
    *SYMBOL_IF_TEXT,
    *_words("stockcode securitycode seccode fundcode stkcd secid gvkey permco cusip sedol cik"),
    *_words("代码 股票代码 证券代码 コード 銘柄コード 종목코드"),
)
MISSING = ("", "na", "nan", "nd", "null", "none")
ROW_NUMBER = _words("index id row unnamed0 level0 tradeid")

_FIELDS = {
    "adj_close": "adjclose adjustedclose closeadj closeadjusted adjusted adjprice adjustedprice adjcloseprice "
    "clotureajustee cierreajustado bereinigterschlusskurs",
    "close": "close closelast closeprice closing closingprice schluss schlusskurs cloture fermeture cierre chiusura "
    "fechamento slot slotkoers zamkniecie закрытие 收盘 收盘价 終値",
    "price": "price last lastprice pxlast tradeprice prc settle settlement nav mid zuletzt letzter kurs preis dernier "
    "cours prix ultimo precio prezzo preco koers laatste ostatnio simdi цена",
    "value": "value obsvalue wert valor valore waarde",
    "open": "open openprice opening pxopen eroffn eroffnung eroffnungskurs erster ouv ouverture apertura abertura "
    "eroeffnung otwarcie откр",
    "high": "high highprice pxhigh hoch tageshoch haut plushaut maximo maxima massimo hoog najwyzszy макс",
    "low": "low lowprice pxlow tief tagestief bas plusbas minimo minima laag najnizszy мин",
    "volume": "volume vol pxvolume tickvol size qty quantity amount volumen stuck stucke wolumen объем",
    "adj_open": "adjopen",
    "adj_high": "adjhigh",
    "adj_low": "adjlow",
    "adj_volume": "adjvolume",
}
_FIELD_OF = {word: name for name, words in _FIELDS.items() for word in _words(words)}
PRICES = ("adj_close", "close", "price", "value")  # the best first


def tidy(text: str) -> str:
    """A name as it is kept: accents composed, spaces single, no control characters, no spreadsheet escape."""
    name = " ".join(_CONTROL.sub("", unicodedata.normalize("NFC", text)).split())
    return name[1:] if name.startswith("'") and name[1:].startswith(FORMULA_STARTS) else name


def unaccented(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not "\u0300" <= c <= "\u036f").casefold()


@lru_cache(maxsize=1 << 16)
def key(name: str) -> str:
    """Letters and digits alone, in lower case and without accents or a unit in brackets."""
    return unicodedata.normalize("NFC", "".join(filter(str.isalnum, unaccented(_ASIDE.sub("", name)))))


def field_of(name: str) -> str | None:
    """The common name of a price file's column, such as `adj_close` for `Adj Close`. A change in percent is none."""
    if explained := _EXPLAINED.match(name):
        name = explained[1]
    return None if "%" in name else _FIELD_OF.get(key(name))


def listed(names: Iterable[object]) -> str:
    """The first few, for a message."""
    texts = list(map(str, names))
    rest = len(texts) - _MAX_LISTED
    return ", ".join(texts[:_MAX_LISTED]) + (f" and {rest:,} more" if rest > 0 else "")
