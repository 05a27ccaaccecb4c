"""The report's plots. Each function draws on a left and a right axes from the report's JSON alone."""

from typing import Any

import numpy as np

from hopsketch.amounts import percent
from hopsketch_builder.analysis.evaluate.advice import flags, typical
from hopsketch_builder.analysis.evaluate.experiments import Floats, Row
from hopsketch_builder.analysis.plots import COLOURS

_BOUNDS = {"upper": "upper bound (common seed)", "lower": "lower bound (Bourgain)"}
_RATIO = "estimate / true distance"


def _column(rows: list[Row], *path: str) -> Floats:
    """One figure of each row, NaN where it has none."""
    values: list[Any] = rows
    for key in path:
        values = [None if value is None else value[key] for value in values]
    return np.array(values, np.float64)


def _groups(rows: list[Row], key: str) -> dict[Any, list[Row]]:
    return {value: [row for row in rows if row[key] == value] for value in sorted({row[key] for row in rows})}


def _quartiles(axes: Any, x: Floats, rows: list[Row], scale: Floats | float = 1) -> None:
    for (bound, label), colour in zip(_BOUNDS.items(), COLOURS, strict=False):
        low, median, high, mean = (
            _column(rows, bound, name) * scale for name in ("q1", "median", "q3", "mean")
        )
        axes.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
        axes.plot(x, median, color=colour, label=label, marker="o" if len(x) < 25 else "")
        axes.plot(x, mean, color=colour, linestyle=":", linewidth=1)
    axes.plot(x, np.ones(len(x)) * scale, color="black", linewidth=0.8, label="true distance")
    axes.set_ylim(bottom=0)
    axes.legend()


def indexes_compared(report: Row, left: Any, right: Any) -> None:
    """A bar for each index that was built."""
    rows = report["indexes"][::-1]
    heights = np.arange(len(rows))
    series = (
        ("/distance proved", _column(rows, "search_proved"), 0.2),
        ("/bounds right", _column([typical(row) for row in rows], "right"), -0.2),
    )
    for (label, shares, shift), colour in zip(series, COLOURS, strict=False):
        bars = left.barh(heights + shift, 100 * shares, 0.38, color=colour, label=label)
        left.bar_label(bars, [percent(share) for share in shares], padding=2, fontsize=7)
    left.set(xlabel="% of connected pairs", xlim=(0, 114))
    left.set_yticks(heights, [flags(row) for row in rows])
    left.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    bars = right.barh(heights, _column(rows, "search_microseconds"), 0.6, color=COLOURS[0])
    right.bar_label(bars, fmt="{:,.1f}", padding=2, fontsize=7)
    right.set(title="Time per /distance", xlabel="microseconds, on average", ylim=left.get_ylim(), yticks=[])
    right.margins(x=0.14)


def against_distance(report: Row, left: Any, right: Any) -> None:
    by_k = _groups(report["by_distance"], "k")
    distances = _column(by_k[1], "distance")
    _quartiles(left, distances, by_k[1], distances)
    left.set(title="Estimates at k=1", xlabel="true distance", ylabel="estimate")
    for (k, rows), colour in zip(by_k.items(), COLOURS[2:], strict=False):
        right.plot(distances, _column(rows, "upper", "median"), ".-", color=colour, label=f"k={k}")
        right.plot(distances, _column(rows, "lower", "median"), "--", color=colour)
    right.axhline(1, color="black", linewidth=0.8)
    right.set(title="Median upper (solid) and lower (dashed) bound", xlabel="true distance", ylabel=_RATIO)
    right.set_ylim(0, min(right.get_ylim()[1], 4))
    right.legend()


def against_repetitions(report: Row, left: Any, right: Any) -> None:
    rows = report["by_repetitions"]
    right.sharey(left)
    for axes, pairs in (left, "protocol"), (right, "uniform"):
        _quartiles(axes, _column(rows, "k"), [row[pairs] for row in rows])
        axes.set(title=f"{pairs.capitalize()} pairs", xlabel="repetitions, k", ylabel=_RATIO)
        axes.locator_params("x", integer=True)
    left.set_ylim(0, 1.08 * max(left.dataLim.ymax, right.dataLim.ymax))


def spread(report: Row, left: Any, right: Any) -> None:
    for axes, bound in (left, "upper"), (right, "lower"):
        rows = report["spread"]
        length = max(round(1 / rows[0]["step"]) + 1, *(len(row[bound]) for row in rows))
        for number, (row, colour) in enumerate(zip(rows, COLOURS[2:], strict=False)):
            width = 0.8 * row["step"] / len(rows)
            x = np.arange(length) * row["step"] + (number - (len(rows) - 1) / 2) * width
            shares = np.pad(row[bound], (0, length - len(row[bound])))
            axes.bar(x, 100 * shares, width, color=colour, label=f"k={row['k']}")
        title = f"{bound.capitalize()} bound at true distance {rows[0]['distance']:,g}"
        axes.set(title=title, xlabel=_RATIO, ylabel="% of pairs")
        axes.legend()
    left.set_xlim(left=1 - report["spread"][0]["step"])


def coverage_and_scale(report: Row, left: Any, right: Any) -> None:
    rows = report["by_repetitions"]
    for pairs, colour in zip(("protocol", "uniform"), COLOURS[2:], strict=False):
        shares = 100 * _column(rows, pairs, "uncovered")
        left.plot(_column(rows, "k"), shares, "o-", color=colour, label=f"{pairs} pairs", clip_on=False)
    left.set(title="Connected pairs without a common seed", xlabel="repetitions, k", ylabel="% of pairs")
    left.set_ylim(0, max(left.get_ylim()[1], 1))
    left.locator_params("x", integer=True)
    left.legend()
    rows = report["by_graph_size"]
    sizes = _column(rows, "nodes")
    _quartiles(right, sizes, rows)
    right.set(title=f"Breadth-first prefixes, k={rows[0]['k']}", xlabel="nodes", ylabel=_RATIO, xscale="log")
    right.set_xticks(sizes, [f"{size:,.0f}" for size in sizes])
    right.minorticks_off()


def hashed_seeds(report: Row, left: Any, right: Any) -> None:
    panels = (
        (left, "changed", "A false match changes the upper bound"),
        (right, "below_truth", "It falls below the true distance"),
    )
    for axes, share, title in panels:
        for matching, matched in _groups(report["hashed_seeds"], "matching").items():
            for k, rows in _groups(matched, "k").items():
                style, label = ("o-", f"k={k}") if matching == "any set" else ("k--", f"k={k}, same set only")
                axes.plot(_column(rows, "bits"), 100 * _column(rows, share), style, label=label)
        axes.set(title=title, xlabel="bits per seed", ylabel="% of protocol pairs", ylim=(-3, 103))
        axes.set_xticks(range(4, 29, 4))
    right.legend()
