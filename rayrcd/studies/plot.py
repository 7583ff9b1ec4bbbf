"""The plot of a comparison: for each variant, the mean over seeds, in a band that holds 95% of them."""

import io
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rayrcd.extras import require
from rayrcd.numerics.arrays import Floats

if TYPE_CHECKING:
    from rayrcd.studies.trials import Trial

_NAMES = {"error": "objective − optimum", "gap": "certified gap", "gradients": "gradient evaluations"}
_FALLING = ("gap", "error", "bound", "disagreement", "constraint_residual", "stationarity")


def plot(trials: Sequence["Trial"], x: str, y: str, title: str) -> bytes:
    """A PNG. If `x` is a varied key, each run gives one point: its last `y`."""
    figures = require("matplotlib.figure", "plot", "The plot")
    several = len({trial.variant.method for trial in trials}) > 1
    panels: dict[str, dict[str, list[Trial]]] = defaultdict(lambda: defaultdict(list))
    for trial in trials:
        setting = trial.variant.describe(without=x)
        panels[setting * several][trial.variant.method if several else setting].append(trial)
    columns = min(3, len(panels))
    rows = math.ceil(len(panels) / columns)
    figure = figures.Figure(figsize=(2.2 + 3.8 * columns, 3.9 * rows), layout="constrained")
    for place, (heading, curves) in enumerate(panels.items(), 1):
        axes, by_key = figure.add_subplot(rows, columns, place), x in trials[0].variant.setting
        for label, runs in curves.items():
            grid, values = _points(runs, x, y) if by_key else _curves(runs, x, y)
            (line,) = axes.plot(grid, values.mean(axis=0), "o-" if by_key else "-", label=_plain(label))
            axes.fill_between(
                grid, *np.quantile(values, [0.025, 0.975], axis=0), color=line.get_color(), alpha=0.2, lw=0
            )
        axes.set(xlabel=_plain(_NAMES.get(x, x)), ylabel=_plain(_NAMES.get(y, y)), title=_plain(heading))
        if y in _FALLING and any((line.get_ydata() > 0).any() for line in axes.lines):
            axes.set_yscale("log", nonpositive="mask")
        if not by_key:
            axes.ticklabel_format(axis="x", scilimits=(-3, 4), useMathText=True)
        axes.grid(alpha=0.3)
        if any(curves):
            axes.legend(fontsize="small")
    figure.suptitle(_plain(title))
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=90, metadata={"Software": None})
    return buffer.getvalue()


def _curves(runs: Sequence["Trial"], x: str, y: str) -> tuple[Floats, Floats]:
    """The runs on one grid, as far as the shortest goes. Falling curves are interpolated in the logarithm."""
    longest = max((run.history[x] for run in runs), key=len)
    grid = longest[longest <= min(run.history[x][-1] for run in runs)]
    if y not in _FALLING:
        return grid, np.array([np.interp(grid, run.history[x], run.history[y]) for run in runs])
    logs = [np.log(np.where(run.history[y] > 0, run.history[y], np.nan)) for run in runs]
    return grid, np.exp([np.interp(grid, run.history[x], own) for run, own in zip(runs, logs, strict=True)])


def _points(runs: Sequence["Trial"], x: str, y: str) -> tuple[list[Any], Floats]:
    ends = defaultdict(list)
    for run in runs:
        ends[run.variant.setting[x]].append(run.history[y][-1])
    return list(ends), np.array([*zip(*ends.values(), strict=False)])


def _plain(text: str) -> str:
    """Matplotlib reads text between dollar signs as maths."""
    return text.replace("$", r"\$").replace("_", " ")
