"""The forest plot of a model's coefficients."""

from collections.abc import Mapping
from typing import Any

import numpy as np

_SHOWN = 60
_WIDEST_LOG = 12.0
"""Past a ratio of e to this power, the coefficients themselves are easier to read."""


def draw_forest(table: Mapping[str, Any], ratio: str, title: str, figure: Any) -> None:
    """A line for each term but the intercept, unless that is the only one. `ratio` names e^coefficient."""
    count = max(len(table["term"]) - 1, 1)
    shown = min(count, _SHOWN)
    points = np.array([table[column][:shown] for column in ("estimate", "lower", "upper")])
    with_intervals = not np.isnan(points).any()
    as_ratios = bool(ratio) and np.nanmax(np.abs(points)) < _WIDEST_LOG
    estimates, lower, upper = np.exp(points) if as_ratios else points
    places = np.arange(shown)

    figure.set_size_inches(8, 1.4 + 0.3 * shown)
    axes = figure.subplots()
    axes.axvline(1.0 if as_ratios else 0.0, color="0.6", linewidth=1, linestyle="--")
    axes.hlines(places, lower, upper, color="C0", linewidth=1.5)
    axes.plot(estimates, places, "s", color="C0", markersize=5)
    axes.set_ylim(shown - 0.4, -0.6)
    axes.set_yticks(places, [_short(term) for term in table["term"][:shown]], parse_math=False)
    if as_ratios:
        _logarithmic(axes)
    quantity = ratio if as_ratios else "coefficient"
    axes.set_xlabel(f"{quantity}, with its 95% interval" if with_intervals else quantity)
    axes.set_title(
        title if shown == count else f"{title}: the first {shown} of {count:,} terms", parse_math=False
    )

    figures = axes.secondary_yaxis("right")
    layout = "{:.4g}  ({:.4g} to {:.4g})" if with_intervals else "{:.4g}"
    figures.set_yticks(places, [layout.format(*line) for line in zip(estimates, lower, upper, strict=True)])
    for side in (axes, figures):
        side.tick_params(axis="y", length=0)
        side.spines[["left", "right", "top"]].set_visible(False)


def _logarithmic(axes: Any) -> None:
    """With ticks that read as plain ratios, however narrow the range."""
    from matplotlib import ticker

    axes.set_xscale("log")
    low, high = axes.get_xlim()
    if high < 5 * low:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(6))
    else:
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:.10g}"))
    axes.xaxis.set_minor_locator(ticker.NullLocator())


def _short(term: str) -> str:
    return term if len(term) <= 40 else f"{term[:19]}…{term[-20:]}"
