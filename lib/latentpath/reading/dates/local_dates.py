"""Dates that are written in another language, put into English."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from latentpath.reading.dates.month_names import ENGLISH_MONTHS, find_months, words_of
from latentpath.reading.dates.text_dates import looks_dated

_LONGEST_DATE = 80  # characters
_MOST_PHRASES = 120  # twelve months by seven weekdays, and some titles and notes
_DATE_AND_TIME = re.compile(r"(.*?)(\d{1,2}:\d\d.*)?", re.DOTALL)
_WORD = re.compile(r"[^\W\d_]")


def may_be_local_dates(cells: Sequence[str]) -> bool:
    """Return whether most cells have a word and a year, and some are not dates in English."""
    worded = [c for c in cells if len(c) <= _LONGEST_DATE and _WORD.search(c) and _numbers(c)]
    if 2 * len(worded) <= len(cells) or all(map(looks_dated, worded)):
        return False
    if all(any(len(number) == 4 for number in _numbers(cell)) for cell in worded[-3:]):
        return True
    # With a short year, only a change of word tells `maj 15` from `day 15`.
    short = all(len(number) <= 2 for number in _numbers(worded[-1]))
    return short and (len(_numbers(worded[-1])) == 2 or len(set(map(words_of, worded))) > 2)


def in_english(cells: Sequence[str]) -> list[str]:
    """Return the cells with `31 de enero de 2015` as `january 31 2015`, and others unchanged."""
    parts = {
        cell: (words_of(_date_and_time(cell)[0]), _numbers(cell))
        for cell in set(cells)
        if len(cell) <= _LONGEST_DATE
    }
    # A title may mention a date too, but it has more words or other numbers.
    shapes = Counter((len(words), len(numbers)) for words, numbers in parts.values())
    most_words, count = shapes.most_common(1)[0][0]
    dates = {
        cell: (words, numbers)
        for cell, (words, numbers) in parts.items()
        if len(numbers) == count and 0 < len(words) <= most_words + 1
    }
    phrases = {words for words, _ in dates.values()}
    months = find_months(phrases) if count < 3 and len(phrases) <= _MOST_PHRASES else {}
    english = {}
    for cell, (words, numbers) in dates.items():
        if count == 3 and len(phrases) <= 7:  # the month has a number, as in `31 thg 1, 2015`
            english[cell] = f"{'/'.join(numbers)} {_date_and_time(cell)[1]}"
        elif words in months:
            month = ENGLISH_MONTHS[months[words] - 1]
            english[cell] = f"{month} {' '.join(numbers)} {_date_and_time(cell)[1]}"
    return [english.get(cell, cell).strip() for cell in cells]


def _date_and_time(cell: str) -> tuple[str, ...]:
    return _DATE_AND_TIME.fullmatch(cell).groups("")  # type: ignore[union-attr]


def _numbers(cell: str) -> list[str]:
    """Those before any time of day, in ASCII digits."""
    numbers = re.findall(r"\d+", _date_and_time(cell)[0])
    return ["".join(str(unicodedata.digit(digit)) for digit in number) for number in numbers]
