"""Draws curves on Matplotlib axes, so that they read in print without colour."""

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#000000", "#56b4e9")
MARKERS = "os^Dx>"
COLUMN_INCHES = (3.5, 3.0)
FONT_POINTS = 8
# Each quantity's caption, and whether its axis is logarithmic.
AXES = {
    "ber": ("Bit error rate", True),
    "ber_before_fec": ("Bit error rate before decoding", True),
    "codeword_error_rate": ("Codeword error rate", True),
    "frame_error_rate": ("Frame error rate", True),
    "goodput_bps": ("Goodput (bit/s)", False),
    "bicm_mutual_information": ("BICM mutual information (bits a channel use)", False),
    "mutual_information": ("Mutual information (bits a channel use)", False),
    "sinr_db": ("SINR (dB)", False),
    "beta": ("β", False),
    "seconds_per_draw": ("CPU time a channel (s)", True),
}
LINE_STYLES: dict[str, Any] = {"exact": "-", "union bound": "--", "predicted": "-."}
NO_ERRORS = "no errors: upper limit"


def new_axes(pyplot: Any) -> "Axes":
    # Journals refuse Type 3 fonts, and Matplotlib reads this choice only when a figure is saved.
    pyplot.rcParams.update({"pdf.fonttype": 42, "ps.fonttype": 42})
    ax: Axes = pyplot.subplots(figsize=COLUMN_INCHES, layout="constrained")[1]
    return ax


def plain(text: str) -> str:
    """Keeps a user's text from being read as mathematics, or as a label to leave out."""
    escaped = text.replace("$", r"\$")
    return " " + escaped if escaped.startswith("_") else escaped


def theory_of(curve: dict[str, Any], show: str) -> dict[str, Any]:
    if show == "codeword_error_rate":
        return {"union bound": curve["codeword_error_bound"]}
    if show != "ber":
        return {}
    return {
        "exact": np.where(curve["theory_is_exact"], curve["theory"], np.nan),
        "union bound": np.where(curve["theory_is_exact"], np.nan, curve["theory"]),
        "predicted": curve["ber_predicted"],
    }


def draw_curve(ax: "Axes", curve: dict[str, Any], show: str, style: dict[str, Any]) -> None:
    x, y, is_logarithmic = curve["x"], curve[show], AXES[show][1]
    low, high = curve.get(f"{show}_low", y), curve.get(f"{show}_high", y)
    counted = y > 0 if is_logarithmic else ~np.isnan(y)
    bars = np.maximum(np.nan_to_num([y - low, high - y]), 0)[:, counted]
    lines = {name: values for name, values in theory_of(curve, show).items() if np.sum(values > 0) > 1}
    # Without theory to follow, a thin line leads the eye along the markers.
    style = {
        "linestyle": "none" if "exact" in lines else ":",
        "linewidth": 0.8,
        "capsize": 1.5,
        "markersize": 4,
    } | style
    colour = ax.errorbar(x[counted], y[counted], bars, **style).lines[0].get_color()
    # A point without errors is drawn at the upper limit that is all that is known of it.
    if np.any(clean := (y == 0) & (high > 0)):
        ax.plot(
            x[clean],
            high[clean],
            linestyle="none",
            marker=r"$\downarrow$",
            markeredgewidth=0.2,
            color=colour,
            gid=NO_ERRORS,
        )
    # The axes fit the points, if there are any, and theory is clipped to them.
    for name, values in lines.items():
        limits = ax.dataLim.frozen()
        ax.plot(x, np.where(values > 0, values, np.nan), LINE_STYLES[name], color=colour, linewidth=0.9, gid=name)
        if np.any(counted | clean):
            ax.dataLim.set(limits)


def draw_legend(ax: "Axes") -> None:
    from matplotlib.lines import Line2D

    handles, labels = ax.get_legend_handles_labels()
    for name, dashes in LINE_STYLES.items():
        if any(line.get_gid() == name for line in ax.lines):
            handles.append(Line2D([], [], linestyle=dashes, color="#555555", linewidth=0.9))
            labels.append(name)
    legend = ax.legend(handles, labels, fontsize=FONT_POINTS - 1, fancybox=False, edgecolor="black")
    legend.get_frame().set_linewidth(0.5)
    if any(line.get_gid() == NO_ERRORS for line in ax.lines):
        legend.set_title(rf"$\downarrow$ {NO_ERRORS}")
        legend.get_title().set_fontsize(FONT_POINTS - 1)


def check_show(curves: Any, show: str) -> None:
    if show not in AXES:
        raise ValueError(f"`show` must be one of {', '.join(AXES)}, not {show!r}")
    if np.all(np.isnan(curves.get(show, []))) and not (show == "ber" and np.any(curves.get("theory", np.zeros(0)) > 0)):
        raise ValueError(f"no point has a value of {show} to `show`")


def draw(layout: dict[str, Any], title: str, ax: "Axes", show: str, label: str | None, style: dict[str, Any]) -> "Axes":
    """Draws the series of a layout from the library. Each also has its `columns` as arrays."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    ax.set_yscale("log" if AXES[show][1] else "linear")
    earlier = len(ax.containers)
    for series in layout["series"]:
        own = series["legend"]
        usual = {
            "color": COLOURS[(earlier + series["colour"]) % len(COLOURS)],
            "marker": MARKERS[(earlier + series["marker"]) % len(MARKERS)],
            "fillstyle": "full" if series["is_measured"] else "none",
            "label": plain(own if label is None else label if len(layout["series"]) == 1 else f"{own}, {label}"),
        }
        draw_curve(ax, series["columns"], show, usual | normalize_kwargs(style, Line2D))
    if layout["categories"]:
        ax.set_xticks(range(len(layout["categories"])), [plain(text) for text in layout["categories"]])
    ax.set_xlabel(plain(layout["x_label"]), fontsize=FONT_POINTS)
    ax.set_ylabel(AXES[show][0], fontsize=FONT_POINTS)
    if title:
        ax.set_title(plain(title), fontsize=FONT_POINTS, wrap=True)
    ax.tick_params(which="both", direction="in", top=True, right=True, labelsize=FONT_POINTS)
    ax.grid(which="major", color="#cccccc", linewidth=0.5)
    ax.grid(which="minor", color="#eeeeee", linewidth=0.4)
    ax.set_axisbelow(True)
    draw_legend(ax)
    return ax
