"""The book's chapters. Each is a folder of `notebooks`, ordered and titled by `_toc.yml`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from latentpath.errors import InputError


def find_chapters(root: Path) -> dict[str, list[Path]]:
    """Return the scripts of each chapter's pages, in the order of the table of contents."""
    positions = {page: number for number, (page, _) in enumerate(_listed_pages(root))}
    sources = sorted(root.glob("notebooks/*/*.py"))
    chapters: dict[str, list[Path]] = {}
    for source in sorted(sources, key=lambda source: positions.get(page_name(root, source), -1)):
        chapters.setdefault(source.parent.name, []).append(source)
    return chapters


def chapter_titles(root: Path) -> dict[str, str]:
    """Return the caption of each chapter that is the only one in its part of the contents."""
    captions: dict[str, str] = {}
    for page, caption in _listed_pages(root):
        if caption and Path(page).match("notebooks/*/*"):
            captions.setdefault(Path(page).parent.name, caption)
    used = list(captions.values())
    return {paper: caption for paper, caption in captions.items() if used.count(caption) == 1}


def page_name(root: Path, file: Path) -> str:
    """Return the name of a file's page in the contents, such as "notebooks/rqi/path"."""
    return file.relative_to(root).with_suffix("").as_posix()


def read_yaml(file: Path) -> dict[str, Any]:
    """Return the content of `_toc.yml` or `_config.yml`."""
    try:
        return yaml.safe_load(file.read_text(encoding="utf-8")) or {}
    except yaml.YAMLError as error:
        raise InputError(f"{file.name} is not valid YAML: {' '.join(str(error).split())}") from None


def _listed_pages(root: Path) -> Iterator[tuple[str, str]]:
    """Yield the name of each page in the contents, with the caption of its part."""

    def walk(entry: Any, caption: str) -> Iterator[tuple[str, str]]:
        if isinstance(entry, dict):
            caption = entry.get("caption", caption)
            if page := entry.get("file") or entry.get("root"):
                yield str(page), caption
            entry = list(entry.values())
        if isinstance(entry, list):
            for child in entry:
                yield from walk(child, caption)

    return walk(read_yaml(root / "_toc.yml"), "")
