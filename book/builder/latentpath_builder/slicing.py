"""The part of a page's script that one of its cells needs, found from the names that cells share.

A cell is needed if it is the last to assign a name that a needed cell reads, or if it assigns one
that a needed function above it reads. So a page must not change an object in place in one cell, for
another to read. An experiment that nothing reads is left out of its cell.
"""

import ast
import dis
from collections.abc import Iterator
from types import CodeType
from typing import NamedTuple


class Statement(NamedTuple):
    """A statement at the top level of a script.

    Attributes:
        cell: the position of its cell.
        source: its lines.
        reads: the names that it needs at once.
        reads_later: those that the functions and classes which it defines need.
        assigns: the names that it gives a value.
        experiment: the name of the experiment that it declares, if any.
        only_shows: whether it is nothing but a call of one of the page's methods.
    """

    cell: int
    source: str
    reads: set[str]
    reads_later: set[str]
    assigns: set[str]
    experiment: str | None
    only_shows: bool


def needed_statements(cells: list[str], target: int) -> list[Statement]:
    """Return the statements of the `cells` up to number `target` that this one needs, in order."""
    by_cell = [
        list(_statements(cell, position)) for position, cell in enumerate(cells[: target + 1])
    ]
    by_cell[:-1] = [[each for each in cell if not each.only_shows] for cell in by_cell[:-1]]
    while True:
        needed = {target}
        while more := {p for cell in needed for p in _sources(by_cell, cell)} - needed:
            needed |= more
        kept = [statement for position in sorted(needed) for statement in by_cell[position]]
        read = set().union(*(each.reads | each.reads_later for each in kept))
        unread = [each for each in kept if each.experiment and each.experiment not in read]
        if not unread:
            return kept
        by_cell = [[each for each in cell if each not in unread] for cell in by_cell]


def _sources(by_cell: list[list[Statement]], position: int) -> set[int]:
    """The cells from which the one at this `position` may get a value."""
    assigns = [set().union(*(each.assigns for each in cell)) for cell in by_cell]
    own, sources = set[str](), set[int]()
    for statement in by_cell[position]:
        for name in (statement.reads | statement.reads_later) - own:
            earlier = [p for p in range(position) if name in assigns[p]]
            sources.update(earlier[-1:])
        if statement.experiment is None:  # whose function runs at once
            later = range(position + 1, len(by_cell))
            sources.update(p for p in later if assigns[p] & statement.reads_later)
        own |= statement.assigns
    return sources


def inputs_of(statements: list[Statement]) -> list[set[str]]:
    """Return for each of the `statements` every name on which it depends, through earlier ones."""
    behind: dict[str, set[str]] = {}
    inputs = []
    for statement in statements:
        names = statement.reads | statement.reads_later
        inputs.append(names.union(*(behind.get(name, ()) for name in names)))
        behind |= dict.fromkeys(statement.assigns, inputs[-1])
    return inputs


def _statements(cell: str, position: int) -> Iterator[Statement]:
    lines = cell.splitlines()
    for node in ast.parse(cell).body:
        first = min([node.lineno, *(each.lineno for each in getattr(node, "decorator_list", []))])
        source = "\n".join(lines[first - 1 : node.end_lineno])
        code, reads, assigns = compile(source, "<cell>", "exec"), set[str](), set[str]()
        for instruction in dis.get_instructions(code):
            if instruction.opname in ("STORE_NAME", "STORE_GLOBAL"):
                assigns.add(instruction.argval)
            elif instruction.opname == "LOAD_NAME" and instruction.argval not in assigns:
                reads.add(instruction.argval)
        declares = source.startswith("@page.experiment") or " = declare_" in source.split("\n")[0]
        only_shows = isinstance(node, ast.Expr) and source.startswith("page.")
        experiment = min(assigns) if declares else None
        later = _inner_reads(code)
        if not isinstance(node, ast.FunctionDef | ast.ClassDef):  # a comprehension runs at once
            reads, later = reads | (later - assigns), set()
        yield Statement(position, source, reads, later, assigns, experiment, only_shows)


def _inner_reads(code: CodeType) -> set[str]:
    names = set()
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            loads = [
                i for i in dis.get_instructions(inner) if i.opname in ("LOAD_GLOBAL", "LOAD_NAME")
            ]
            names |= {load.argval for load in loads} | _inner_reads(inner)
    return names
