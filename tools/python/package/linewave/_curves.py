"""The points of one or more curves, as columns."""

import html
import importlib
import json
import pathlib
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from . import _core
from ._keywords import PlotKeywords
from ._npz import replacing
from ._settings import settings_of
from ._signatures import with_keywords
from ._types import Path

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame
    from typing_extensions import Unpack

# These columns hold objects even if every point lacks a value.
TEXT_KEYS = ("event", "scheme", "label", "fading", "version", "diagnosis", "time", "evidence")
NESTED_KEYS = ("settings", "config", "checkpoint", "causes", "varied")
PLOT_ENDINGS = (".svg", ".pdf", ".png")
# A longer table shows only its first and last rows.
MAX_SHOWN_ROWS = 60


def column_of(key: str, values: list[Any]) -> NDArray[Any]:
    if key in TEXT_KEYS or key in NESTED_KEYS or any(isinstance(value, (str, list, dict)) for value in values):
        # `np.array` would make a second axis of lists that have equal lengths.
        column = np.empty(len(values), dtype=object)
        for place, value in enumerate(values):
            column[place] = value
        return column
    if key == "seed":
        return np.array(values, dtype=np.uint64)
    return np.array([np.nan if value is None else value for value in values])


def cell_text(value: object) -> str:
    if value is None:
        return "-"
    text = f"{value:.4g}" if isinstance(value, float) else str(value)
    return text if text.isprintable() else json.dumps(text)


def optional(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as cause:
        raise ImportError(f"this needs {module}: pip install 'linewave[{extra}]'") from cause


class Curves(dict[str, NDArray[Any]]):
    """An array for each key of a point's JSON, with an entry for each point. A number that is null there is NaN.

    Several curves follow each other, and `curves["label"]` tells them apart. Each varied setting is a column too.
    Curves can be pickled, saved, and joined with `+`.

    >>> both = linewave.sweep(scheme="sm", snr=[0, 5]) + linewave.sweep(scheme="alamouti", snr=[0, 5])
    >>> list(both.by_label())
    ['sm 2x2 qpsk', 'alamouti 2x2 qpsk']

    Attributes:
        points: The points as dictionaries, exactly as their JSON has them.
        title, x_label, show: What a plot has above it, below it and on its y axis.
    """

    def __init__(
        self, points: list[dict[str, Any]], title: str = "", x_label: str = "SNR (dB)", show: str = "ber"
    ) -> None:
        keys = dict.fromkeys(key for point in points for key in point if key != "event")
        super().__init__({key: column_of(key, [point.get(key) for point in points]) for key in keys})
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

    def join(self, *others: "Curves") -> "Curves":
        """These points followed by those of the others. Curves of one label whose settings differ are numbered."""
        if not all(isinstance(other, Curves) for other in others):
            raise TypeError("only Curves can be joined")
        parts = [part for part in (self, *others) if part.points] or [self]
        if len({"Eb/N0" in part.x_label for part in parts}) > 1:
            raise ValueError("curves over `snr` cannot be joined with curves over `ebn0`")
        points = []
        links: dict[str, list[object]] = {}
        for part in parts:
            for label, curve in part.by_label().items():
                known = links.setdefault(label, [])
                link = link_of(curve.points[0])
                if link not in known:
                    known.append(link)
                own = label if known[0] == link else f"{label} ({known.index(link) + 1})"
                points += [point | {"label": own} for point in curve.points]
        return Curves(points, parts[0].title, parts[0].x_label, parts[0].show)

    def __add__(self, other: "Curves") -> "Curves":
        return self.join(other) if isinstance(other, Curves) else NotImplemented

    def _json_lines(self) -> str:
        return "".join(json.dumps(point) + "\n" for point in self.points)

    @contextmanager
    def _as_plot(self, keywords: Mapping[str, object]) -> Iterator[_core.Settings]:
        """The settings of `linewave plot` on these points."""
        if not self.points:
            raise ValueError("there are no points")
        with tempfile.TemporaryDirectory(prefix="linewave-") as folder:
            path = pathlib.Path(folder, "curves.jsonl")
            path.write_text(self._json_lines())
            with settings_of("plot", {**keywords, "paths": path}) as given:
                yield given.settings

    @with_keywords("plot", PlotKeywords)
    def save(self, path: Path, **settings: "Unpack[PlotKeywords]") -> None:
        """Saves the points as .csv, .jsonl, .dat, .tsv or .mat, or draws them as .svg, .pdf or .png."""
        file = pathlib.Path(path)
        if file.suffix in (".json", ".jsonl"):
            with replacing(file) as temporary:
                temporary.write_text(self._json_lines())
            return
        own: dict[str, object] = {"csv": file}
        if file.suffix.lower() in PLOT_ENDINGS:
            x_label = None if settings.get("x") or self._has_single_points() else self.x_label
            own = {"plot": file, "show": self.show, "title": self.title or None, "x_label": x_label}
        with self._as_plot({**own, **settings}) as plot:
            plot.convert()

    def _has_single_points(self) -> bool:
        """Whether each of several curves has one point, so that they are drawn over a varied setting."""
        return len(set(self["label"])) == len(self.points) > 1 and any(point.get("varied") for point in self.points)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        x: str | None = None,
        show: str | None = None,
        label: str | None = None,
        **style: Any,
    ) -> "Axes":
        """Draws markers with 95% intervals, and theory as lines. It needs the `plot` extra.

        Measured points are filled, and simulated ones are open.

        Args:
            ax: The axes to add to. The default is a new figure as wide as a journal's column.
            x: The key on the x axis, such as a varied setting.
            show: The key on the y axis, such as `ber` or `frame_error_rate`.
            label: The text in the legend. With several curves it is added to their own.
            **style: Passed to `Axes.errorbar`, such as `color` or `marker`.
        """
        pyplot = optional("matplotlib.pyplot", "plot") if ax is None else None
        from ._plot import check_show, draw, new_axes

        show = show or self.show
        check_show(self, show)
        with self._as_plot({"x": x}) as plot:
            layout = json.loads(plot.plot_json())
        if x is None and not self._has_single_points():
            layout["x_label"] = self.x_label
        for series in layout["series"]:
            series["columns"] = Curves(series["points"]) | {"x": np.array(series["x"], float)}
        return draw(layout, self.title, new_axes(pyplot) if ax is None else ax, show, label, style)

    def _table(self) -> list[list[str]]:
        """The headings, and the cells of each row that is shown."""
        varied = dict.fromkeys(key for point in self.points for key in point.get("varied") or ())
        keys = [
            "x",
            *varied,
            self.show,
            f"{self.show}_low",
            f"{self.show}_high",
            "bit_errors",
            "bits",
            "detector_seconds",
        ]
        keys = [
            key for key in dict.fromkeys([*keys, "label"]) if any(point.get(key) is not None for point in self.points)
        ]
        rows = [[cell_text(point.get(key)) for key in keys] for point in self.points]
        if len(rows) > MAX_SHOWN_ROWS:
            rows[MAX_SHOWN_ROWS // 2 : -MAX_SHOWN_ROWS // 2] = [["..."] * len(keys)]
        return [keys, *rows]

    def __repr__(self) -> str:
        table = self._table()
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  ".join([*map(str.rjust, row[:-1], widths), *row[-1:]]) for row in table]
        return "\n".join(lines) if self.points else "<Curves without points>"

    def _repr_html_(self) -> str:
        def row(tag: str, cells: list[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        headings, *rows = self._table()
        return f"<table><thead>{row('th', headings)}</thead><tbody>{''.join(row('td', own) for own in rows)}</tbody></table>"


def link_of(point: Mapping[str, Any]) -> object:
    """The settings that a point was given, without its place on its curve and its limits."""
    along = ("snr", "ebn0", "levels", "errors", "max_bits", "precision", "duration", "point", "scheme_file")
    return {key: value for key, value in (point.get("config") or {}).items() if key not in along}
