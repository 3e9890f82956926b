"""A page's outputs as HTML. Images are embedded, so a notebook needs no other file."""

import base64
import html
from collections.abc import Mapping
from typing import Any

from IPython.display import display
from matplotlib.figure import Figure

from latentpath.book.phone_layout import has_phone_layout, lay_out_for_phone
from latentpath.book.session import Mode, Session
from latentpath.book.style import png

_PHONE_QUERY = "screen and (max-width: 540px)"  # as in book.css
_ON_SLIDE = (
    "const all = this.closest('figure').querySelectorAll('img');"
    "all.forEach((image, n) => image.hidden = n != this.value);"
    "this.nextElementSibling.textContent = all[this.value].title"
)
# The site has its own style sheet. Colab gives each output a frame, so each carries this one.
_NOTEBOOK_STYLE = (
    "<style>figure.result{margin:.5em 0}figure.result img{width:46em;max-width:100%}"
    "figure.result img[hidden]{display:none}.origin{opacity:.75;font-size:.85em}"
    ".claim,.notice{border-left:3px solid #999;padding:.3em .8em}"
    ".outcome{border-radius:3px;color:#fff;padding:.1em .4em;background:#5f5f5f}"
    ".outcome.agrees{background:#00694d}.outcome.disagrees{background:#a84800}"
    ".outcome.finding{background:#005a8c}label.slider{display:block}</style>"
)


def show(markup: str, metadata: dict[str, Any] | None = None) -> None:
    """Display HTML as an output of the running cell, with this `metadata`."""
    if (mode := Session.current().mode) is Mode.FIGURE:
        return
    if mode is Mode.INTERACTIVE:
        markup += _NOTEBOOK_STYLE
    display({"text/html": markup}, raw=True, metadata=metadata)


def image_html(image: bytes, alt: str, attributes: str = "", for_phone: bytes | None = None) -> str:
    """Return the HTML of a PNG image.

    Args:
        image: the file's content.
        alt: its description, for a reader who cannot see it.
        attributes: more attributes of the `img` element, each after a space.
        for_phone: a narrower image. Without one, a phone scrolls sideways.
    """
    tag = f'<img src="{_data_url(image)}" alt="{html.escape(alt)}"{attributes}>'
    if for_phone is None:
        return f'<div class="wide">{tag}</div>'
    source = f'<source media="{_PHONE_QUERY}" srcset="{_data_url(for_phone)}">'
    return f"<picture>{source}{tag}</picture>"


def figure_html(figure: Figure, alt: str, phones: bool, attributes: str = "") -> str:
    """Return `image_html` of a figure, with a second layout if `phones` is set and it has one."""
    image = png(figure)
    for_phone = png(lay_out_for_phone(figure)) if phones and has_phone_layout(figure) else None
    return image_html(image, alt, attributes, for_phone)


def slider_html(label: str, frames: Mapping[str, Figure], alt: str, phones: bool) -> str:
    """Return a slider and all its `frames`, of which it shows one at a time."""
    markup = (
        f'<label class="slider">{html.escape(label)} <input type="range" min="0" value="0" '
        f'max="{len(frames) - 1}" autocomplete="off" oninput="{_ON_SLIDE}"> '
        f"<output>{html.escape(next(iter(frames)))}</output></label>"
    )
    for number, (value, figure) in enumerate(frames.items()):
        attributes = f' title="{html.escape(value)}"' + (" hidden" if number else "")
        markup += figure_html(figure, f"{alt} {label}: {value}.", phones, attributes)
    return markup


def _data_url(image: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(image).decode()
