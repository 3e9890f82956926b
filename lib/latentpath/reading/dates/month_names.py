"""The names of months, in every language of Unicode's locale data (CLDR)."""

import functools
import itertools
import re
import unicodedata
from collections.abc import Iterable, Mapping

ENGLISH_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_SHORTEST_ABBREVIATION = 3  # letters
_LONGEST_NAME = 4  # words
_ACCENTS = re.compile("[\u0300-\u036f]")

Words = tuple[str, ...]


def english_month(word: str) -> int | None:
    """Return the month, from 1 to 12, that an English name or abbreviation stands for."""
    word = word.lower().rstrip(".")
    if len(word) < _SHORTEST_ABBREVIATION:
        return None
    return next((n for n, name in enumerate(ENGLISH_MONTHS, 1) if name.startswith(word)), None)


def words_of(text: str) -> Words:
    """Return the runs of letters in `text`, in lower case and without accents."""
    plain = _ACCENTS.sub("", unicodedata.normalize("NFKD", text.casefold().replace("ı", "i")))
    letters = (char if unicodedata.category(char)[0] in "LM" else " " for char in plain)
    return tuple("".join(letters).split())


def find_months(phrases: Iterable[Words]) -> dict[Words, int]:
    """Return the month that each phrase names, in the language that explains the most of them.

    One word can be two months: `listopad` is October in Croatian and November in Polish. So the
    result is empty if two languages fit equally well and disagree, or none fits most phrases.
    """
    phrases = set(phrases)
    english = {p: month for p in phrases for word in p if (month := english_month(word))}
    if len(english) == len(phrases):
        return english
    readings = []
    for names in _languages():
        exact = {p: month for p in phrases if (month := _named_month(p, names))}
        if 2 * len(exact) >= len(phrases) or len(exact) > 1:
            rest = phrases - set(exact)
            short = {p: month for p in rest if (month := _abbreviated_month(p, names))}
            months = exact | short
            # Distinct months count first, since a word such as `de` is a month somewhere.
            readings.append(((len(set(months.values())), len(months), len(exact)), months))
    best = max((score for score, _ in readings), default=(0, 0, 0))
    tied = [months for score, months in readings if score == best]
    if 2 * best[1] <= len(phrases) or any(months != tied[0] for months in tied):
        return {}
    return tied[0]


@functools.cache
def _languages() -> list[dict[Words, int]]:
    """Each language's months by name. Loading them takes over a second."""
    from babel import dates, localedata

    languages = set()
    for locale in localedata.locale_identifiers():
        forms = itertools.product(("wide", "abbreviated"), ("format", "stand-alone"))
        names = (dates.get_month_names(*form, locale).items() for form in forms)  # type: ignore[call-arg, arg-type]
        languages.add(frozenset(itertools.chain(*names)))
    return [
        {words_of(name): month for month, name in names if not re.search(r"\d", name)}
        for names in languages
    ]


def _named_month(phrase: Words, names: Mapping[Words, int]) -> int | None:
    """The longest name wins, and then the last, since a weekday may come before it."""
    for length in range(min(len(phrase), _LONGEST_NAME), 0, -1):
        for start in range(len(phrase) - length, -1, -1):
            if month := names.get(phrase[start : start + length]):
                return month
    return None


def _abbreviated_month(phrase: Words, names: Mapping[Words, int]) -> int | None:
    """Programs cut names short in their own ways, as Windows writes `Mrz` for `März`."""
    words = [word for word in phrase if len(word) >= _SHORTEST_ABBREVIATION]
    for between_letters, word in itertools.product(("", ".?"), reversed(words)):
        pattern = re.compile(between_letters.join(word))
        months = {month for name, month in names.items() if name and pattern.match(name[-1])}
        if len(months) == 1:
            return months.pop()
    return None
