"""From the book's MyST to the plain Markdown that JupyterLab and Colab show."""

import base64
import posixpath
import re
from pathlib import Path

from latentpath_builder.lab.citations import References

_DIRECTIVE = re.compile(r"^(```|:::)\{([\w-]+)\}[ \t]*(.*)\n((?:.*\n)*?)\1$", re.MULTILINE)
_OPTION = re.compile(r"^:([\w-]+):[ \t]*(.*)\n", re.MULTILINE)
_CODE_BLOCK = re.compile(r"(^```\w*\n(?:.*\n)*?```$)", re.MULTILINE)
_EQUATION_LABEL = re.compile(r"^\$\$ \(([\w-]+)\)$", re.MULTILINE)
_DEFINED_TERM = re.compile(r"^(\S.*)\n: ", re.MULTILINE)
_SCORECARD_FILTER = re.compile(r'<form class="filter".*?</form>', re.DOTALL)
# Links to other pages of the book. The groups are the page and any anchor.
_MARKDOWN_LINK = re.compile(r"(?<=\])\((?!\w+:|#)([\w./-]+?)(?:\.md|\.ipynb)?(#[\w-]*)?\)")
_HTML_LINK = re.compile(r'(?<=<a href=")(?!\w+:|#)([\w./-]+)\.html(#[\w-]*)?')
_SITE_ONLY_NOTE = "*This part runs in the rendered book, which `latentpath book` builds.*"


class ProseConverter:
    """Converts the text of one page, a cell at a time.

    Args:
        root: the book's folder.
        page: the page's name in the table of contents.
        text: all its text, through which equations are numbered.
        references: the bibliography.
        site: the published book, for links to lead to. With none they lead to other notebooks.
    """

    def __init__(
        self, root: Path, page: str, text: str, references: References, site: str | None
    ) -> None:
        self._root, self._folder = root, posixpath.dirname(page)
        self._references, self._site = references, site
        labels = _EQUATION_LABEL.findall(text)
        self._equations = {label: number for number, label in enumerate(labels, start=1)}

    def convert(self, text: str) -> str:
        """Return `text` as plain Markdown, in which a quoted number is `{{ name }}`."""
        parts = _CODE_BLOCK.split(_DIRECTIVE.sub(self._directive, text))
        parts[::2] = map(self._inline, parts[::2])  # the odd parts are code
        return "".join(parts)

    def link_to(self, target: str, anchor: str | None = None) -> str:
        """Return the address of the page `target`, which is named relative to this one."""
        if self._site is None:
            return f"{target}.ipynb"
        return f"{self._site}{posixpath.normpath(f'{self._folder}/{target}')}.html{anchor or ''}"

    def relative_name(self, page: str) -> str:
        """Return the name of a `page` of the contents, relative to this one."""
        return posixpath.relpath(page, self._folder or ".")

    def _inline(self, text: str) -> str:
        text = re.sub(r"\{glue:text\}`(\w+)`", r"{{ \1 }}", text)
        text = re.sub(r"\{cite:([tp])\}`(\w+)`", self._citation, text)
        text = re.sub(r"\{eq\}`([\w-]+)`", lambda role: f"({self._equations[role[1]]})", text)
        text = _EQUATION_LABEL.sub(lambda label: f"\\tag{{{self._equations[label[1]]}}}\n$$", text)
        text = _DEFINED_TERM.sub(r"**\1.** ", text)
        text = _SCORECARD_FILTER.sub("", text)
        text = _HTML_LINK.sub(lambda link: self.link_to(*link.groups()), text)
        return _MARKDOWN_LINK.sub(lambda link: f"({self.link_to(*link.groups())})", text)

    def _citation(self, role: re.Match[str]) -> str:
        citation = self._references.cite(role[2], in_brackets=role[1] == "p")
        return f"[{citation}]({self.relative_name('book/bibliography')})"

    def _directive(self, directive: re.Match[str]) -> str:
        _, kind, argument, body = directive.groups()
        options, content = dict(_OPTION.findall(body)), _OPTION.sub("", body).strip()
        if kind == "figure":
            image = base64.b64encode((self._root / self._folder / argument).read_bytes()).decode()
            return f"![{options.get('alt', '')}](data:image/png;base64,{image})\n\n{content}"
        if kind == "bibliography":
            return self._references.listing()
        if kind == "eval-rst":
            names = re.findall(r"auto\w+:: (\S+)", body)
            return "In a code cell, run " + ", ".join(f'`help("{name}")`' for name in names) + "."
        if kind == "raw":
            return _SITE_ONLY_NOTE
        # Any other is an admonition, such as a note, which becomes a block quote.
        lines = [f"**{argument or kind.capitalize()}**", "", *content.splitlines()]
        return "\n".join(f"> {line}".rstrip() for line in lines)
