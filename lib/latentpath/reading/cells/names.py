"""What a column's name says of its content, in the languages that exports come in.

Each constant is a regular expression for `matches`, which compares it with a normalised name.
"""

import re
import unicodedata

# Closing prices, in order of preference: adjusted close, close, last price.
CLOSES = (
    "adj(usted)?clos(e|ing)(price)?|closeadj|adjusted|調整後終値|終値調整値|수정종가",
    "clos(e|ing)(last|price)?|schluss(kurs)?|cloture|cierre|chiusura|fechamento|slot(koers)?"
    "|zamkniecie|kapanıs|(pen)?utup(an)?|tutup|(цена)?закрыти[ея]|收[盘盤][价價]?|終値|종가",
    "(px)?last(price)?|price|zuletzt|dernier|ultimo|terakhir",
)
_DAYS = "(observation|trade)?date|datum|fecha|tanggal|tarih|дата|(交易)?日期|日付|年月日|날짜|일자"
DATES = f"{_DAYS}|date(time|utc)|(open)?time(stamp)?|year"
TIMES_OF_DAY = "time|hhmm(ss)?|(uhr)?zeit|heure|hora|время|时间|時間|時刻|시간"
# The parts of a date that may each have a column.
PARTS = {
    "year": "year|yr|yyyy|yy|jahr|annee|an+o|jaar|год|年[份度]?|연도|년도?",
    "quarter": "quarter|qtr|quartal|trimestre|季度|분기",
    "month": "month|mon?|mth|mm|monat|mois|mese?|maand|месяц|月份?|월",
    "week": "(iso|epi|mmwr)?week|wk|woche|kw|semaine|semana|[周週]|주",
    "day": "day|dd|dy|da|dayofmonth|tag|jour|dia|giorno|dag|день|日|일",
    "day_of_year": "doy|dayofyear|yday|jday|day",
    "hour": "hour|hr|hh|hourending|stunde|heure|hora|[时時]",
    "minute": "minute|min|mn|mi|mm|分",
    "second": "second|sec|ss|秒",
    "millisecond": "millisecond|msec|ms",
}
# Numbers under these names are dates or periods, though words under them need not be.
PERIODS = "|".join(
    [
        DATES,
        *(PARTS[unit] for unit in ("year", "quarter", "week")),
        "month|day|(time)?period|y(ea)?r?(mo|mon|month|week|qtr)|yyyy(mm|mmdd|ww)|yymmdd",
        "(unix|epoch)(time(stamp)?)?|ts",
    ]
)
STEPS = "t|(time)?step"
# Columns of numbers that are never the series, unless the user asks.
ROW_LABELS = r"|unnamed\d*|index|id|row|rownames|per|vol(ume)?|openint|permno|gvkey"
# Columns that tell stacked series apart.
SERIES_LABELS = (
    "(ticker|symbol|stock|asset|security|series|variable|indicator|place|country|state|region"
    "|city|station|site|location|entity|group|subject|sensor|store|unique|ts)?(id|code|name)?"
    "(?<=.)|permno|isin|cusip|gvkey|股票代码|代码"
)


def normalise(name: str) -> str:
    """Return the name without case, accents, punctuation, a unit in brackets, or R's `SPY.`."""
    bare = re.sub(r"\(.*\)|（.*）|^\S+\.(?=[A-Z])(?<![Aa]dj\.)", "", name).lower()
    letters = re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", bare))
    return unicodedata.normalize("NFC", letters)


def spaced(name: object) -> str:
    """Return the name as lower-case words: `LogPrice` and `log_price` are both "log price"."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|[_.\-]", " ", str(name)).lower()


def matches(name: str, *patterns: str) -> bool:
    """Return whether the whole name, once normalised, matches any of the `patterns`."""
    return bool(re.fullmatch("|".join(patterns), normalise(name)))


def in_english(name: str) -> str:
    """Return "date" or "year" for a name that means so in any language, and any other unchanged."""
    return "date" if matches(name, _DAYS) else "year" if matches(name, PARTS["year"]) else name
