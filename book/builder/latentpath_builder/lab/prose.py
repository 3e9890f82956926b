"""From the book's MyST to the plain Markdown that JupyterLab and Colab show."""

import base64
import posixpath
import re
from pathlib import Path

from latentpath_builder.lab.citations import References

_DIRECTIVE = re.compile(r"^(```|:::)\{([\w-]+)\}[ \t]*(.*)\n((?:.*\n)*?)\1$", re.MULTILINE)
_OPTION = re.compile(r"^:([\w-]+):[ \t]*(.*)\n", re.MULTILINE)
_FENCE = re.compile(r"(^```\w*\n(?:.*\n)*?```$)", re.MULTILINE)
_LABELLED = re.compile(r"^\$\$ \(([\w-]+)\)$", re.MULTILINE)
_LINK = re.compile(r"(?<=\])\((?!\w+:|#)([\w./-]+?)(?:\.md)?(#[\w-]*)?\)")
_HTML_LINK = re.compile(r'(?<=<a href=")(?!\w+:|#)([\w./-]+)\.html(#[\w-]*)?')
_IN_THE_SITE = "*This part runs in the rendered book, which `latentpath book` builds.*"


class Prose:
    """Rewrites the text of one page.

    Args:
        page: its path from the root, with no suffix.
        whole: all its text, in which equations are numbered.
        site: the published book, for links to lead to. With none they lead to other notebooks.
    """

    def __init__(
        self, root: Path, page: str, whole: str, references: References, site: str | None
    ) -> None:
        self._root, self._folder = root, posixpath.dirname(page)
        self._references, self._site = references, site
        self._equations = {label: n for n, label in enumerate(_LABELLED.findall(whole), start=1)}

    def plain(self, text: str) -> str:
        """A quoted number becomes `{{ name }}`."""
        parts = _FENCE.split(_DIRECTIVE.sub(self._directive, text))
        parts[::2] = map(self._inline, parts[::2])
        return "".join(parts)

    def address(self, target: str, anchor: str | None = None) -> str:
        """Of a page that is named from this one."""
        if self._site is None:
            return f"{target}.ipynb"
        return f"{self._site}{posixpath.normpath(f'{self._folder}/{target}')}.html{anchor or ''}"

    def from_root(self, page: str) -> str:
        return posixpath.relpath(page, self._folder or ".")

    def _inline(self, text: str) -> str:
        text = re.sub(r"\{glue:text\}`(\w+)`", r"{{ \1 }}", text)
        text = re.sub(r"\{cite:([tp])\}`(\w+)`", self._citation, text)
        text = re.sub(r"\{eq\}`([\w-]+)`", lambda m: f"({self._equations[m[1]]})", text)
        text = _LABELLED.sub(lambda m: f"\\tag{{{self._equations[m[1]]}}}\n$$", text)
        text = re.sub(r"^(\S.*)\n: ", r"**\1.** ", text, flags=re.MULTILINE)
        text = re.sub(r'<form class="filter".*?</form>', "", text)
        text = _HTML_LINK.sub(lambda m: self.address(*m.groups()), text)
        return _LINK.sub(lambda m: f"({self.address(*m.groups())})", text)

    def _citation(self, role: re.Match[str]) -> str:
        words = self._references.cite(role[2], in_brackets=role[1] == "p")
        return f"[{words}]({self.from_root('book/bibliography')})"

    def _directive(self, found: re.Match[str]) -> str:
        _, kind, argument, body = found.groups()
        options, words = dict(_OPTION.findall(body)), _OPTION.sub("", body).strip()
        if kind == "figure":
            image = base64.b64encode((self._root / self._folder / argument).read_bytes()).decode()
            return f"![{options.get('alt', '')}](data:image/png;base64,{image})\n\n{words}"
        if kind == "bibliography":
            return self._references.listing()
        if kind == "eval-rst":
            names = re.findall(r"auto\w+:: (\S+)", body)
            return "In a code cell, run " + ", ".join(f'`help("{name}")`' for name in names) + "."
        if kind == "raw":
            return _IN_THE_SITE
        lines = [f"**{argument or kind.capitalize()}**", "", *words.splitlines()]
        return "\n".join(f"> {line}".rstrip() for line in lines)
