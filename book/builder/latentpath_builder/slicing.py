"""The part of a page's script that one of its cells needs, found from the names that cells share.

A cell is needed if it is the last to assign a name that a needed cell reads. So a page must not
change an object in place in one cell, for another to read.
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
    kept, wanted, wanted_later = list[Statement](), set[str](), set[str]()
    for position in range(target, -1, -1):
        statements = list(_statements(cells[position], position))
        if position < target:
            statements = [statement for statement in statements if not statement.only_shows]
            if not any(statement.assigns & wanted for statement in statements):
                continue
        kept[:0] = statements
        for statement in reversed(statements):
            wanted = (wanted - statement.assigns) | statement.reads
            wanted_later |= statement.reads_later
        # A function may read a name that its own cell, or a later one, assigns.
        wanted |= wanted_later - {name for statement in statements for name in statement.assigns}
        wanted_later = set()
    return kept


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
        yield Statement(
            position, source, reads, _inner_reads(code), assigns, experiment, only_shows
        )


def _inner_reads(code: CodeType) -> set[str]:
    names = set()
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            loads = [
                i for i in dis.get_instructions(inner) if i.opname in ("LOAD_GLOBAL", "LOAD_NAME")
            ]
            names |= {load.argval for load in loads} | _inner_reads(inner)
    return names
