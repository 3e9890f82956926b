"""Translate dates into English, from any language in Unicode's locale data (CLDR).

Babel supplies the names of the months. It cannot parse them, nor tell which language a column is
in, so that is done here.
"""

import functools
import itertools
import re
import unicodedata
from collections.abc import Mapping, Sequence
from statistics import mode

from latentpath.reading.dates import text
from latentpath.reading.dates.text import MAX_DATE_LENGTH

_MAX_NAME_WORDS = 4
_MAX_PHRASES = 120  # twelve months by seven weekdays, and some titles and notes
_ACCENTS = re.compile("[\u0300-\u036f]")
_LETTER = re.compile(r"[^\W\d_]")
_TIME_ONWARDS = re.compile(r"\d{1,2}:\d\d.*|\Z", re.DOTALL)

Phrase = tuple[str, ...]  # the words of a cell, in lower case and without accents


def may_be_local_dates(cells: Sequence[str]) -> bool:
    """Return whether most cells have a word and a year, and some are not dates in English."""
    worded = [c for c in cells if len(c) <= MAX_DATE_LENGTH and _LETTER.search(c) and _numbers(c)]
    if 2 * len(worded) <= len(cells) or all(map(text.is_date, worded)):
        return False
    if all(4 in map(len, _numbers(cell)) for cell in worded[-3:]):
        return True
    # With a two-digit year, only a change of word tells `maj 15` from `day 15`.
    numbers = _numbers(worded[-1])
    are_short = max(map(len, numbers)) <= 2
    return are_short and (len(numbers) == 2 or len(set(map(split_words, worded))) > 2)


def translate_dates(cells: Sequence[str]) -> list[str]:
    """Return the cells with `31 de enero de 2015` as `january 31 2015`, and others unchanged."""
    short = [cell for cell in dict.fromkeys(cells) if len(cell) <= MAX_DATE_LENGTH]
    parts = {cell: (split_words(_TIME_ONWARDS.sub("", cell)), _numbers(cell)) for cell in short}
    # A title may mention a date too, but it has more words or other numbers.
    word_count, number_count = mode((len(words), len(numbers)) for words, numbers in parts.values())
    dates = {
        cell: (words, numbers)
        for cell, (words, numbers) in parts.items()
        if len(numbers) == number_count and 0 < len(words) <= word_count + 1
    }
    phrases = {words for words, _ in dates.values()}
    months = find_months(phrases) if number_count < 3 and len(phrases) <= _MAX_PHRASES else {}
    english = {}
    for cell, (words, numbers) in dates.items():
        time = _TIME_ONWARDS.findall(cell)[0]
        if number_count == 3 and len(phrases) <= 7:  # the month is a number, as in `31 thg 1, 2015`
            english[cell] = f"{'/'.join(numbers)} {time}"
        elif words in months:
            english[cell] = f"{text.ENGLISH_MONTHS[months[words] - 1]} {' '.join(numbers)} {time}"
    return [english.get(cell, cell).strip() for cell in cells]


def split_words(cell: str) -> Phrase:
    """Return the runs of letters in the cell, in lower case and without accents."""
    plain = _ACCENTS.sub("", unicodedata.normalize("NFKD", cell.casefold().replace("ı", "i")))
    letters = (char if unicodedata.category(char)[0] in "LM" else " " for char in plain)
    return tuple("".join(letters).split())


def _numbers(cell: str) -> list[str]:
    """Return the numbers before any time of day, in ASCII digits."""
    numbers = re.findall(r"\d+", _TIME_ONWARDS.sub("", cell))
    return [str(int(number)).zfill(len(number)) for number in numbers]


def find_months(phrases: set[Phrase]) -> dict[Phrase, int]:
    """Return the month that each phrase names, in the language that explains the most of them.

    One word can be two months: `listopad` is October in Croatian and November in Polish. So the
    result is empty if two languages fit equally well and disagree, or none fits most phrases.
    """
    english = {p: month for p in phrases for word in p if (month := text.english_month(word))}
    if len(english) == len(phrases):
        return english
    candidates = []
    for names in _month_names():
        exact = {p: month for p in phrases if (month := _named_month(p, names))}
        if 2 * len(exact) >= len(phrases) or len(exact) > 1:
            rest = phrases - set(exact)
            months = exact | {p: month for p in rest if (month := _abbreviated_month(p, names))}
            # Distinct months count first, since a word such as `de` is a month somewhere.
            candidates.append(((len(set(months.values())), len(months), len(exact)), months))
    best_score = max((score for score, _ in candidates), default=None)
    best, *tied = [months for score, months in candidates if score == best_score] or [{}]
    return best if 2 * len(best) > len(phrases) and all(other == best for other in tied) else {}


@functools.cache
def _month_names() -> list[dict[Phrase, int]]:
    """Return each language's months by name. Loading them takes over a second."""
    from babel import dates, localedata

    languages = set()
    for locale in localedata.locale_identifiers():
        forms = itertools.product(("wide", "abbreviated"), ("format", "stand-alone"))
        names = (dates.get_month_names(*form, locale).items() for form in forms)  # type: ignore[call-arg, arg-type]
        languages.add(frozenset(itertools.chain(*names)))
    return [
        {split_words(name): month for month, name in names if not re.search(r"\d", name)}
        for names in languages
    ]


def _named_month(phrase: Phrase, names: Mapping[Phrase, int]) -> int | None:
    """Return the month of the longest name in the phrase, and the last, since a weekday leads."""
    for length in range(min(len(phrase), _MAX_NAME_WORDS), 0, -1):
        for start in range(len(phrase) - length, -1, -1):
            if month := names.get(phrase[start : start + length]):
                return month
    return None


def _abbreviated_month(phrase: Phrase, names: Mapping[Phrase, int]) -> int | None:
    """Return the only month that a word is short for, as Windows writes `Mrz` for `März`."""
    words = [word for word in phrase if len(word) >= text.MIN_MONTH_LETTERS]
    for between_letters, word in itertools.product(("", ".?"), reversed(words)):
        pattern = re.compile(between_letters.join(word))
        months = {month for name, month in names.items() if name and pattern.match(name[-1])}
        if len(months) == 1:
            return months.pop()
    return None
