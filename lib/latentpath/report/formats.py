"""HTML and CSV in which a user's text stays text: never markup, and never a formula."""

import re
from numbers import Real
from typing import Any

import jinja2
import pandas as pd

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("latentpath.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
)
# Each place where a spreadsheet would start a formula. Where commas are decimal marks, it also
# starts a new cell after a semicolon.
_FORMULA_START = re.compile(r"""^(?=[\t\r])|(?:^|(?<=[;\t\r\n]))(?=[\s"]*[=+\-@＝＋－＠])""")


def render(template: str, **values: Any) -> str:
    """Fill the file `template`, from the folder `templates`, with `values`, which are escaped."""
    return _TEMPLATES.get_template(template).render(values)


def html_file(template: str, **values: Any) -> bytes:
    """Return the contents of a file that holds `render(template, **values)`."""
    return f"{render(template, **values)}\n".encode(errors="replace")


def csv_file(table: pd.DataFrame, index_label: str) -> bytes:
    """Return the contents of a CSV file of the `table`, whose first column is its index as text."""
    table = table.set_axis(as_text(table.index))
    return table.to_csv(index_label=index_label, lineterminator="\n").encode()


def as_text(labels: pd.Index) -> pd.Index:
    """Return the `labels` as one column, with an apostrophe wherever a formula could start."""
    if labels.dtype.kind in "iufbM" or isinstance(labels, pd.PeriodIndex):
        return labels

    def escaped(label: Any) -> Any:
        if isinstance(label, Real) or label is None:
            return label
        text = " ".join(map(str, label)) if isinstance(label, tuple) else str(label)
        return _FORMULA_START.sub("'", text)

    return pd.Index(list(map(escaped, labels)), dtype=object)
