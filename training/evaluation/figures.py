"""Draw the report's figures."""

import functools
import io
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from icnlm_ros.common.units import Array
from icnlm_ros.training.common.workers import count_workers, ordered_map
from icnlm_ros.training.fitting.scoring import metrics
from icnlm_ros.training.fitting.scoring.scores import Predictive, Scores

if TYPE_CHECKING:  # arviz_stats takes a second to import
    from icnlm_ros.training.fitting.posterior.inference import Posterior

BLUE, RED, GREY = "#1f66b0", "#c8372d", "#777777"
_COLOURS = [BLUE, "#e08214", "#1b9e77", "#9467bd", RED, "#8c564b", "c"]
_STYLE: Any = {
    "text.parse_math": False,  # a $ in a drive's name is not mathtext
    "svg.hashsalt": "icnlm",  # so that the same figure gives the same file
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "axes.prop_cycle": cycler(linestyle=["-", "--", ":"]) * cycler(color=_COLOURS),
}
_ANGLE = "angle (deg)"
_MOST_POINTS = 3000


def render(draw: Callable[..., Figure], *arguments: Any, kind: str = "png") -> bytes:
    """Call a drawing function, and return its figure as a file's content."""
    stream, undated = io.BytesIO(), {"Date": None} if kind == "svg" else None
    with matplotlib.rc_context(_STYLE):
        draw(*arguments).savefig(stream, format=kind, dpi=130, metadata=undated)
    return stream.getvalue()


class Gallery:
    """Collects a report's figures, and draws them side by side."""

    def __init__(self) -> None:
        self._jobs: dict[str, Callable[[], bytes]] = {}

    def add(self, name: str, draw: Callable[..., Figure], *arguments: Any) -> str:
        """Add a figure, and return the name by which a page asks for it."""
        self._jobs[name] = functools.partial(render, draw, *arguments, kind="svg")
        return name

    def draw(self) -> dict[str, bytes]:
        jobs = self._jobs
        drawn = ordered_map(lambda name: jobs[name](), jobs, count_workers(len(jobs)))
        return dict(zip(jobs, drawn, strict=True))


def rasterize_if_long(figure: Figure, points: int) -> Figure:
    """Draw a long drive's curves as pixels, which would take megabytes as paths."""
    for axes in figure.axes:
        for each in (*axes.lines, *axes.collections):
            each.set_rasterized(points > _MOST_POINTS)
    return figure


def _panels(rows: int, columns: int, height: float) -> tuple[Figure, Any]:
    figure = Figure(figsize=(10.5, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def calibration(models: Mapping[str, Scores]) -> Figure:
    """Plot marginal calibration, probabilistic calibration and interval coverage."""
    figure, ((marginal, probabilistic, coverage),) = _panels(1, 3, 3.8 + len(models) / 25)
    first = next(iter(models.values()))
    margin, levels = first.margin, np.linspace(0, 1, 101)
    span = np.quantile(first["angle"], [0.002, 0.998]) + np.array([-3, 3])
    marginal.hist(
        first["angle"], 50, range=span, density=True, color="#dddddd", label="true angles"
    )
    density = margin.slope * np.exp(-0.5 * margin.z**2) / np.sqrt(2 * np.pi)
    marginal.plot(margin.angles, density, "k--", linewidth=1, label="training margin")
    marginal.legend()
    for name, scores in models.items():
        marginal.plot(scores.margin.angles, scores.mean_density, linewidth=1.2)
        observed = np.searchsorted(np.sort(scores["pit"]), levels, "right") / len(scores["pit"])
        probabilistic.plot(levels, observed, label=name)
        coverage.plot(levels, [metrics.covered(scores["pit"], each).mean() for each in levels])
    marginal.set(title="Mean predictive density", xlabel=_ANGLE, ylabel="per degree", xlim=span)
    probabilistic.set(title="Probabilistic calibration", xlabel="predicted probability")
    coverage.set(title="Interval coverage", xlabel="level of the interval")
    for axes in (probabilistic, coverage):
        axes.plot([0, 1], [0, 1], "k--", linewidth=1)
        axes.set(ylabel="observed share")
    _legend_below(figure, probabilistic, models)
    return figure


def ranking(models: Mapping[str, Scores], sweeps: Mapping[str, list[dict[str, Any]]]) -> Figure:
    figure, ((mse, caught, rate),) = _panels(1, 3, 3.8 + len(models) / 25)
    for name, scores in models.items():
        squares = np.square(scores.errors[np.argsort(scores["std"])])
        kept = np.arange(1, len(squares) + 1)
        shown = slice(len(kept) // 50, None)
        mse.plot(kept[shown] / len(kept), (np.cumsum(squares) / kept)[shown], label=name)
        sweep = {key: [row[key] for row in sweeps[name]] for key in sweeps[name][0]}
        errors_caught = np.array(sweep["large_errors_caught"], float)
        caught.plot(sweep["time_handed_over"], errors_caught, ".-")
        rate.plot(sweep["time_handed_over"], sweep["handovers_per_hour"], ".-")
    caught.plot([0, 1], [0, 1], "k--", linewidth=1)
    mse.set(title="MSE under a variance threshold", xlabel="share of frames kept", ylabel="deg²")
    caught.set(title="Errors over 6° caught", xlabel="share of time handed over", ylabel="share")
    rate.set(title="Handovers an hour", xlabel="share of time handed over")
    _legend_below(figure, mse, models)
    return figure


def _legend_below(figure: Figure, axes: Any, models: Mapping[str, Scores]) -> None:
    if len(models) > 1:
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)


def forecast(rows: Sequence[Mapping[str, float]]) -> Figure:
    figure, ((angle, sideways, coverage),) = _panels(1, 3, 3.2)
    column = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    for axes, prefix, name in ((angle, "", "angle"), (sideways, "sideways_", "sideways position")):
        axes.plot(column["metres"], column[f"{prefix}mae"], ".-", label="forecast")
        held = column[f"{prefix}held_mae"]
        axes.plot(column["metres"], held, ".--", color=GREY, label="holding the present angle")
        axes.set(title=f"Mean error of the {name}", ylabel="metres" if prefix else "degrees")
        coverage.plot(column["metres"], 100 * column[f"{prefix}coverage_90"], ".-", label=name)
    coverage.axhline(90, color="black", linewidth=1, linestyle="--")
    coverage.set(title="Inside the 90% interval", ylabel="%", ylim=(None, 100.5))
    for axes in (angle, sideways, coverage):
        axes.set(
            xlabel="metres ahead", xlim=(0, None), ylim=None if axes is coverage else (0, None)
        )
        axes.legend()
    return figure


def drive(name: str, seconds: Array, columns: Array) -> Figure:
    figure = Figure(figsize=(10.5, 3.0), layout="constrained")
    angle, novelty = figure.subplots(2, 1, sharex=True, height_ratios=[3, 1])
    lower, upper = columns["lower_90"], columns["upper_90"]
    angle.fill_between(seconds, lower, upper, color=BLUE, alpha=0.2, lw=0, label="90% interval")
    angle.plot(seconds, columns["mean"], color=BLUE, linewidth=1, label="predicted mean")
    if np.isfinite(columns["angle"]).any():
        angle.plot(seconds, columns["angle"], color="black", linewidth=1, label="true angle")
    novelty.plot(seconds, np.minimum(columns["novelty"], 2), color=GREY, linewidth=1)
    novelty.axhline(1, color=RED, linewidth=0.8, linestyle="--")
    for axes in (angle, novelty):
        shade = {"color": RED, "alpha": 0.18, "lw": 0, "transform": axes.get_xaxis_transform()}
        axes.fill_between(seconds, 0, 1, where=columns["handover"], label="handover", **shade)
    angle.set_title(name[:60], loc="left")
    angle.set(ylabel="degrees, left positive")
    angle.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=4)
    novelty.set(xlabel="seconds", ylabel="novelty", ylim=(0, 2.05))
    return rasterize_if_long(figure, len(seconds))


def examples(frames: Sequence[tuple[str, Array | None, Predictive, float]]) -> Figure:
    """Plot frames above their densities. Each is (title, picture, prediction, true angle)."""
    figure, (pictures, densities) = _panels(2, 4, 3.7)
    for axes in (*pictures, *densities[len(frames) :]):
        axes.set_axis_off()
    for (title, picture, predictive, angle), above, below in zip(
        frames, pictures, densities, strict=False
    ):
        assert predictive.grid is not None
        angles, density, cdf = predictive.grid
        above.set_title(title, fontsize=8)
        if picture is not None:
            above.imshow(picture)
        below.plot(angles, density, color=BLUE, linewidth=1)
        inside = (cdf >= 0.05) & (cdf <= 0.95)
        below.fill_between(angles, density, where=inside, color=BLUE, alpha=0.2, lw=0)
        below.axvline(angle, color="black", linewidth=1)
        low, high = np.interp([0.001, 0.999], cdf, angles)
        below.set(xlim=(max(high, angle + 2), min(low, angle - 2)), ylim=(0, None), yticks=[])
        below.set(xlabel="← left    degrees    right →")
    return figure


def fit(pairs: Sequence[tuple["Posterior", "Posterior"]]) -> Figure:
    """Plot a row for each pair of VI and HMC fits: ELBO, traces, means and standard deviations."""
    figure, rows = _panels(len(pairs), 4, 2.8 * len(pairs))
    for (vi, hmc), (elbo, traces, means, deviations) in zip(pairs, rows, strict=True):
        elbo.plot(vi.trace, linewidth=0.7)
        low, high = np.percentile(vi.trace[np.isfinite(vi.trace)], [2, 100])
        elbo.set(title=f"{vi.diagnostics['prior']}: ELBO", xlabel="VI step")
        elbo.set(ylim=(low - (high - low) / 3 - 0.1, high + 0.1))
        elbo.ticklabel_format(useOffset=False, style="plain")
        for index in sorted({0, len(hmc.names) - 1}):
            lines = traces.plot(hmc.trace[:4, :, index].T, linewidth=0.4, alpha=0.8)
            lines[0].set_label(hmc.names[index])
        traces.set(title=", ".join(traces.get_legend_handles_labels()[1]), xlabel="HMC draw")
        for axes, statistic, title in ((means, np.mean, "means"), (deviations, np.std, "sd")):
            exact, approximate = statistic(hmc.beta, axis=0), statistic(vi.beta, axis=0)
            axes.plot(exact, approximate, "o", markersize=4)
            axes.plot(np.sort(exact), np.sort(exact), "k--", linewidth=1)
            axes.set(title=f"{title} of beta", xlabel="HMC", ylabel="VI")
    return figure
