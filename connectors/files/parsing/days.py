"""The spellings of one day, week, month or quarter. A period is named by its first day."""

import re
from collections.abc import Iterable
from datetime import date
from functools import lru_cache

from tickcast.connectors.files.parsing.words import unaccented

_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari styczen stycznia январь января",
    "february februar fevrier febrero febbraio fevereiro februari luty lutego февраль февраля",
    "march marz maerz mrz mars marzo marco maart mrt marts marzec marca март марта",
    "april avril abril aprile kwiecien kwietnia апрель апреля",
    "may mai mayo maggio maio mei maj maja май мая",
    "june juni juin junio giugno junho czerwiec czerwca июнь июня",
    "july juli juillet julio luglio julho lipiec lipca июль июля",
    "august aout agosto augustus augusti sierpien sierpnia август августа",
    "september septembre septiembre settembre setembro wrzesien wrzesnia сентябрь сентября",
    "october oktober octobre octubre ottobre outubro pazdziernika октябрь октября",
    "november novembre noviembre novembro listopada ноябрь ноября",
    "december dezember decembre diciembre dicembre dezembro desember grudzien grudnia декабрь декабря",
)
_WEEKDAYS = (
    "monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch donnerstag freitag samstag "
    "sonntag lundi mardi mercredi jeudi vendredi samedi dimanche lunes martes miercoles jueves viernes sabado domingo "
    "lunedi martedi mercoledi giovedi venerdi sabato domenica maandag dinsdag woensdag donderdag vrijdag zaterdag "
    "zondag segunda terca quarta quinta sexta feira"
)
_FILLER = re.compile(r"st|nd|rd|th|er|o|de|del|of|den|le|[年月日]")
_YEAR_WORD = re.compile(r"(?<=\d)\s?(?:r|\u0433)\.?$")  # Polish and Russian, after the year
# The year before each era's first: Japan's, by name or initial, and that of Taiwan's calendar.
_ERAS = {"明治": 1867, "大正": 1911, "昭和": 1925, "平成": 1988, "令和": 2018, "民國": 1911, "民国": 1911}
_ERAS |= {"m": 1867, "t": 1911, "s": 1925, "h": 1988, "r": 2018}
_ERA_DATE = re.compile(rf"({'|'.join(_ERAS)})[ .]?(\d{{1,3}}|元)[年./-] ?(\d\d?)(?:[月./-] ?(\d\d?)日?|月)")
_TOKEN = re.compile(r"[0-9]+|[^\W0-9_]+")
_SHAPE = re.compile(r"\w[\w\s.,/:'-]*")
_QUARTER = r"(?:[qtk]\s?(?P<q>[1-4])|(?P<p>[1-4])\.?\s?[qt])"
_QUARTERS = [
    re.compile(rf"(?P<y>\d{{4}}|\d\d)[\s:./-]*{_QUARTER}"),
    re.compile(rf"{_QUARTER}[\s:./'-]*(?P<y>\d{{4}}|\d\d)"),
]
_MONTH = re.compile(r"(\d{4})[\s:-]?m?(\d\d)|(\d{4})[:-]?m(\d)")
_WEEK = re.compile(r"(\d{4})-?w(\d\d)")
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)")
_OPEN_ORDER = re.compile(r"\d\d?[\s./-]+\d\d?[\s./-]+(\d\d|\d{4})\.?")
_EPOCH = date(1970, 1, 1).toordinal()
_ORDERS = ("dmy", "mdy", "ymd")
FIRST_YEAR, LAST_YEAR = 1600, 2199


def _month_prefixes() -> dict[str, int]:
    found: dict[str, set[int]] = {}
    for month, names in enumerate(_MONTHS, 1):
        for name in unaccented(names).split():
            for length in range(3, len(name) + 1):
                found.setdefault(name[:length], set()).add(month)
    return {prefix: min(months) for prefix, months in found.items() if len(months) == 1}


_MONTH_OF = _month_prefixes()
_WEEKDAY_PREFIXES = {name[:length] for name in _WEEKDAYS.split() for length in range(2, len(name) + 1)}


@lru_cache(maxsize=1 << 16)
def read_day(text: str, order: str) -> int | None:
    """Days since 1970, or None. `order`, such as `dmy`, applies where the text leaves it open."""
    try:
        day = _date(unaccented(text).strip(), order) if len(text) < 50 else None
    except (ValueError, OverflowError):
        return None
    return day.toordinal() - _EPOCH if day and FIRST_YEAR <= day.year <= LAST_YEAR else None


def month_of(name: str) -> int | None:
    return _MONTH_OF.get(unaccented(name))


def is_quarter(text: str) -> bool:
    return any(pattern.fullmatch(text.lower()) for pattern in _QUARTERS)


def to_date(day: int) -> date:
    return date.fromordinal(day + _EPOCH)


def possible_orders(texts: Iterable[str]) -> tuple[list[str], list[str]]:
    """The dates among `texts` whose order is open, and the orders under which all of those are dates."""
    open_ones = [text for text in texts if read_day(text, "dmy") != read_day(text, "mdy") or _is_short(text)]
    open_ones = [text for text in open_ones if any(read_day(text, order) is not None for order in _ORDERS)]
    readings = {order: [read_day(text, order) for text in open_ones] for order in _ORDERS}
    days = {order: sorted(day for day in read if day is not None) for order, read in readings.items()}
    spans = {order: read[-1] - read[0] for order, read in days.items() if read and len(read) == len(open_ones)}
    # 02/01/24 could start with its year, but a series read the wrong way round is strewn over the decades.
    if "ymd" in spans and len(spans) > 1 and spans["ymd"] >= min(spans[order] for order in spans if order != "ymd"):
        del spans["ymd"]
    monthly = [order for order in spans if len(open_ones) >= 24 and all(to_date(day).day == 1 for day in days[order])]
    return open_ones, monthly or list(spans)


def _is_short(text: str) -> bool:
    match = _OPEN_ORDER.fullmatch(text)
    return bool(match and len(match[1]) == 2)


def _date(text: str, order: str) -> date | None:
    if not _SHAPE.fullmatch(text):
        return None
    if match := _COMPACT.fullmatch(text):
        return date(*map(int, match.groups()))
    if match := _MONTH.fullmatch(text):
        return date(int(match[1] or match[3]), int(match[2] or match[4]), 1)
    if match := _WEEK.fullmatch(text):
        return date.fromisocalendar(int(match[1]), int(match[2]), 1)
    if match := _QUARTERS[0].fullmatch(text) or _QUARTERS[1].fullmatch(text):
        return date(_year(match["y"]), 3 * int(match["q"] or match["p"]) - 2, 1)
    if match := _ERA_DATE.fullmatch(text):
        return date(_ERAS[match[1]] + int(match[2].replace("元", "1")), int(match[3]), int(match[4] or 1))
    if re.match(r"[^\W\d]\d", text):  # a letter before the first number is some other calendar's, or a code
        return None
    tokens = _TOKEN.findall(_YEAR_WORD.sub("", text))
    numbers = [token for token in tokens if token.isdigit()]
    words = [token for token in tokens if not token.isdigit() and not _FILLER.fullmatch(token)]
    month = _MONTH_OF[words.pop()] if words and words[-1] in _MONTH_OF else None
    if not _WEEKDAY_PREFIXES.issuperset(words):
        return None
    return _with_month_name(numbers, month, order) if month else _of_numbers(numbers, order, text)


def _with_month_name(numbers: list[str], month: int, order: str) -> date | None:
    if len(numbers) == 1:
        return date(_year(numbers[0]), month, 1)
    if len(numbers) != 2:
        return None
    year_first = len(numbers[0]) == 4 or (order == "ymd" and len(numbers[1]) < 4)
    year, day = numbers if year_first else reversed(numbers)
    return date(_year(year), month, int(day))


def _of_numbers(numbers: list[str], order: str, text: str) -> date | None:
    lengths = [len(number) for number in numbers]
    if lengths in ([4, 1], [4, 2], [1, 4], [2, 4]) and not re.fullmatch(r"\d+[.,]\d+", text):
        month, year = sorted(numbers, key=len)
        return date(int(year), int(month), 1)
    if len(numbers) != 3 or lengths[1] > 2 or ":" in text or ("," in text and text[0].isdigit()):
        return None
    parts = dict(zip("ymd" if lengths[0] == 4 else order, numbers, strict=True))
    return date(_year(parts["y"]), int(parts["m"]), int(parts["d"])) if len(parts["d"]) <= 2 else None


def _year(text: str) -> int:
    """A year of two digits is the latest that is not after next year: data describes the past."""
    if len(text) not in (2, 4):
        raise ValueError(text)
    latest = date.today().year + 1
    return int(text) if len(text) == 4 else latest - (latest - int(text)) % 100
