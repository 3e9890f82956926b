"""Sliders that rerun a plotting function, made with ipywidgets."""

import html
import inspect
import time
from collections.abc import Callable, Mapping
from typing import Any

import ipywidgets
from IPython.display import display
from matplotlib.figure import Figure

from latentpath.book.style import png
from latentpath.errors import InputError, heard_warnings


class InteractivePlot:
    """A plotting function, with a slider for some of its keywords.

    Args:
        function: draws on the `Axes` that it is given first, and may return a title.
        ranges: by keyword, a tuple of the minimum, maximum and step, or a list of choices.

    Attributes:
        caption: the function's docstring, on one line.
    """

    def __init__(self, function: Callable[..., Any], ranges: Mapping[str, Any]) -> None:
        self._function, self.ranges = function, ranges
        self.caption = " ".join((function.__doc__ or function.__name__).split())
        self._defaults = {
            name: parameter.default
            for name, parameter in inspect.signature(function).parameters.items()
            if parameter.default is not parameter.empty
        }
        for name, allowed in ranges.items():
            if name not in self._defaults:
                raise InputError(f"Give {function.__name__} a keyword {name}, with a default.")
            if not _is_allowed(default := self._defaults[name], allowed):
                raise InputError(f"The default {name}={default!r} is not in {allowed}; widen that.")

    def draw(self, **values: Any) -> Figure:
        """Return the figure at these values of the keywords."""
        figure = Figure(layout="constrained")
        panel = figure.subplots()
        panel.set_title(self._function(panel, **values) or "", loc="left")
        if panel.get_legend_handles_labels()[1]:
            figure.legend(loc="outside lower center", ncols=4)
        return figure

    def widget(self) -> ipywidgets.VBox:
        """Return the sliders, the figure and a line of status, one above another."""
        sliders = {name: self._slider(name) for name in self.ranges}
        image = ipywidgets.Image(layout={"max_width": "46em"})
        status = ipywidgets.HTML()

        def redraw(_change: Any = None) -> None:
            started = time.perf_counter()
            status.value, image.layout.visibility = "Running…", None
            values = {name: slider.value for name, slider in sliders.items()}
            try:
                with heard_warnings(repeat=False) as warnings:
                    image.value = png(self.draw(**values))
            except Exception as error:  # the last figure must not pass for this one
                image.layout.visibility = "hidden"
                status.value = html.escape(f"{type(error).__name__}: {error}")
                raise
            sentences = [self.caption, f"This took {time.perf_counter() - started:.1f} s."]
            sentences += [f"Warning: {text}" for text in dict.fromkeys(warnings)]
            status.value = html.escape(" ".join(sentences))

        for slider in sliders.values():
            slider.observe(redraw, "value")
        redraw()
        return ipywidgets.VBox([*sliders.values(), image, status])

    def show(self) -> None:
        """Display the widget."""
        display(self.widget())

    def _slider(self, name: str) -> Any:
        allowed = self.ranges[name]
        options = {"value": self._defaults[name], "description": name, "continuous_update": False}
        if isinstance(allowed, list):
            return ipywidgets.SelectionSlider(options=allowed, **options)
        options |= dict(zip(("min", "max", "step"), allowed, strict=True))
        if all(isinstance(number, int) for number in allowed):
            return ipywidgets.IntSlider(**options)
        return ipywidgets.FloatSlider(readout_format=".3g", **options)


def _is_allowed(value: Any, allowed: list[Any] | tuple[float, ...]) -> bool:
    if isinstance(allowed, list):
        return value in allowed
    return len(allowed) == 3 and allowed[0] <= value <= allowed[1]
