"""Decode a delimited text file, and split it into numbered rows of cells."""

import csv
import io
import itertools
import re
from collections.abc import Iterator

from latentpath.errors import InputError
from latentpath.reading.files.limits import SAMPLE_ROWS, Row
from latentpath.reading.files.separators import aligned_width, find_separator, with_single_tabs
from latentpath.reading.job import Job

ENCODING_NOTE = "text read as"
_ENCODING_SAMPLE_BYTES = 2**20
_DIGITS_AND_PUNCTUATION = re.compile(rb"[\t\n\r -?]+")
# A spreadsheet's error values start with # too, and are cells.
_COMMENT = re.compile(r"\s*#(?!N/A|NV\b|(VALUE|DIV/0|REF|NUM|NULL)!|NAME\?)")
_DECLARED_SEPARATOR = re.compile(r'"?sep=([^"\n])"?\s*', re.IGNORECASE)  # Excel's first line
_DOS_END_OF_FILE = "\x1a"


def read_text(payload: bytes, job: Job) -> tuple[Iterator[Row], bool]:
    """Split the bytes of a text file into rows, and set `job.separator`.

    Returns:
        The rows without the comments, and whether R may have written them. In that case a header
        that is one cell short means that the first column holds row names.
    """
    numbered = enumerate(io.StringIO(_decode(payload, job), newline=None), 1)
    lines = ((n, line) for n, line in numbered if "#" not in line or not _COMMENT.match(line))
    head = list(itertools.islice(((n, line) for n, line in lines if line.strip()), SAMPLE_ROWS))
    sample = [line.strip("\n") for _, line in head]
    if head and (declared := _DECLARED_SEPARATOR.fullmatch(sample[0])):
        separator, head = declared[1], head[1:]
    else:
        separator = find_separator(sample, job)
    job.separator = separator
    body: Iterator[tuple[int, str]] = itertools.chain(head, lines)
    if sample and separator in sample[0] and re.fullmatch(r'[^\W\d]\D*|"\D*', sample[0]):
        # A download with no final line break runs into the header of the one joined to it.
        body = ((n, line.removesuffix(sample[0] + "\n") or line) for n, line in body)
    if separator == " ":
        body = ((n, line.strip().replace("\t", " ")) for n, line in body)
    elif separator == "\t" and (width := aligned_width(sample)):
        body = ((n, with_single_tabs(line, width)) for n, line in body)
    starts_with_quote = any(line.startswith('"') for _, line in head[:1])
    return _split(body, separator, job), starts_with_quote or separator in " \t"


def _decode(payload: bytes, job: Job) -> str:
    """Return the text, and note its encoding if that is a detected code page."""
    stated = job.options.encoding
    encoding = stated or _detect_encoding(payload[:_ENCODING_SAMPLE_BYTES])
    try:
        text = payload.decode(encoding, "strict" if stated else "replace")
    except (LookupError, ValueError):
        raise InputError(f"{job.path} is not text in {encoding}; set --encoding.") from None
    if "\0" in text:
        raise InputError(f"{job.path} is not a table; save it as CSV, a workbook or Parquet.")
    if not stated and not encoding.startswith("utf"):
        job.notes.append(f"{ENCODING_NOTE} {encoding}")
    # Files that were joined end to end have a byte-order mark each.
    return text.replace("\ufeff", "").rstrip(_DOS_END_OF_FILE)


def _detect_encoding(sample: bytes) -> str:
    """Return the encoding that chardet finds for the words in `sample`.

    A table is mostly digits, which drown the statistics of its few words: given whole files,
    chardet decoded 7 of 57 test files in legacy code pages. So it is shown only the words, unless
    NUL bytes show that the file is UTF-16 or UTF-32.
    """
    if b"\0" not in sample:
        if sample.isascii():
            return "utf-8"
        words = dict.fromkeys(_DIGITS_AND_PUNCTUATION.split(sample))
        sample = b" ".join(word for word in words if not word.isascii())

    import chardet  # takes 0.15 s with its models, which an ASCII file is spared

    era = chardet.EncodingEra.MODERN_WEB
    result = chardet.detect(sample, encoding_era=era, prefer_superset=True, compat_names=False)
    return result["encoding"] or "utf-8"


def _split(lines: Iterator[tuple[int, str]], separator: str, job: Job) -> Iterator[Row]:
    """Yield the rows that `csv.reader` makes of numbered lines, each with its last line number."""
    row_lines: list[int] = []  # a quoted cell may span several
    at_end = False

    def texts() -> Iterator[str]:
        nonlocal at_end
        for number, line in lines:
            row_lines.append(number)
            yield line
        at_end = True

    try:
        for row in csv.reader(texts(), delimiter=separator, skipinitialspace=True):
            if at_end and len(row_lines) > 1:  # one cell has taken in the rest of the file
                raise csv.Error
            yield row_lines[-1], row
            row_lines.clear()
    except csv.Error:
        problem = "a quotation mark that is never closed"
        if len(row_lines) == 1:
            problem = f"a cell past the size limit of {csv.field_size_limit():,} characters"
        raise InputError(f"Line {row_lines[0]} of {job.path} has {problem}; remove it.") from None
