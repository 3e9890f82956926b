"""Citations and the bibliography in plain Markdown, worded as the site words them."""

from pathlib import Path
from typing import Any

from pybtex.database import BibliographyData, parse_file
from pybtex.plugin import find_plugin

from latentpath.book.session import BookError


class References:
    """The entries of a BibTeX `file`, or none if it does not exist."""

    def __init__(self, file: Path) -> None:
        self._data = parse_file(file, encoding="utf-8") if file.is_file() else BibliographyData()

    def cite(self, key: str, in_brackets: bool) -> str:
        """Return "Author [year]" for the entry `key`, or "[Author, year]" if `in_brackets`."""
        if key not in self._data.entries:
            raise BookError(f"A page cites {key}; add it to book/references.bib.")
        entry: Any = self._data.entries[key]
        names = [" ".join(person.last_names) for person in entry.persons["author"]]
        authors = f"{names[0]} *et al.*" if len(names) > 2 else " and ".join(names)
        year = entry.fields["year"]
        return rf"\[{authors}, {year}\]" if in_brackets else rf"{authors} \[{year}\]"

    def listing(self) -> str:
        """Return the whole bibliography, as a Markdown list."""
        entries = find_plugin("pybtex.style.formatting", "plain")().format_bibliography(self._data)
        return "\n".join(f"- {entry.text.render_as('markdown')}" for entry in entries)
