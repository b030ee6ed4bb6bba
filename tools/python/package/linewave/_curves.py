"""The points of one or more curves, as columns."""

import importlib
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

TEXT_KEYS = ("event", "scheme", "label", "fading", "version", "diagnosis")
NESTED_KEYS = ("settings", "config", "checkpoint", "causes")


def column_of(key: str, values: list[Any]) -> NDArray[Any]:
    if key in TEXT_KEYS or key in NESTED_KEYS:
        # `np.array` would make a second axis of lists that have equal lengths.
        column = np.empty(len(values), dtype=object)
        for place, value in enumerate(values):
            column[place] = value
        return column
    if key == "seed":
        return np.array(values, dtype=np.uint64)
    return np.array([np.nan if value is None else value for value in values])


def optional(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as cause:
        raise ImportError(f"this needs {module}: pip install 'linewave[{extra}]'") from cause


class Curves(dict[str, NDArray[Any]]):
    """An array for each key of a point's JSON, with an entry for each point. A number that is null there is NaN.

    Several curves follow each other, and `curves["label"]` tells them apart.

    Attributes:
        points: The points as dictionaries, exactly as their JSON has them.
        title, x_label, show: What a plot has above it, below it and on its y axis.
    """

    def __init__(
        self, points: list[dict[str, Any]], title: str = "", x_label: str = "SNR (dB)", show: str = "ber"
    ) -> None:
        keys = [key for key in (points[0] if points else ()) if key != "event"]
        super().__init__({key: column_of(key, [point[key] for point in points]) for key in keys})
        self.points, self.title, self.x_label, self.show = points, title, x_label, show

    def by_label(self) -> dict[str, "Curves"]:
        """Each curve alone, in the order of the legend."""
        groups: dict[str, list[dict[str, Any]]] = {}
        for point in self.points:
            groups.setdefault(point["label"], []).append(point)
        return {label: Curves(points, self.title, self.x_label, self.show) for label, points in groups.items()}

    def to_pandas(self) -> "DataFrame":
        """A frame with a row for each point. It needs the `pandas` extra."""
        return optional("pandas", "pandas").DataFrame(dict(self))

    def plot(
        self, ax: "Axes | None" = None, *, show: str | None = None, label: str | None = None, **style: Any
    ) -> "Axes":
        """Draws markers with 95% intervals, and theory as lines. It needs the `plot` extra.

        Args:
            ax: The axes to add to. The default is a new figure as wide as a journal's column.
            show: The key on the y axis, such as `ber` or `frame_error_rate`.
            label: The text in the legend. With several curves it is added to their own.
            **style: Passed to `Axes.errorbar`, such as `color` or `marker`.
        """
        pyplot = optional("matplotlib.pyplot", "plot") if ax is None else None
        from ._plot import draw, new_axes

        return draw(self, new_axes(pyplot) if ax is None else ax, show or self.show, label, style)

    def __repr__(self) -> str:
        lines = [f"{'x':>8} {self.show:>12} {'bits':>12}  label"]
        for point, value in zip(self.points, self.get(self.show, []), strict=False):
            lines.append(f"{point['x']:8.4g} {value:12.4g} {point['bits']:12}  {point['label']!r}")
        return "\n".join(lines)
