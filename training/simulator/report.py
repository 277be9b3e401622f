"""Write a simulation's report.html and metrics.json."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from icnlm_ros.camera.geometry import is_model_car
from icnlm_ros.common.units import degrees_of
from icnlm_ros.errors import IcnlmError
from icnlm_ros.model.folder import name_of
from icnlm_ros.model.model import Model
from icnlm_ros.model.steering_back import SteeringBack
from icnlm_ros.settings import SimulationSettings
from icnlm_ros.training.common import notes
from icnlm_ros.training.common.text import counted
from icnlm_ros.training.data.drives.drive import Drive
from icnlm_ros.training.evaluation import figures, pages
from icnlm_ros.training.evaluation.figures import BLUE, GREY, RED
from icnlm_ros.training.simulator.loop import MODEL
from icnlm_ros.training.simulator.tally import TAKEOVER_TIME, Tally, summarize

_AMBER = "#e08214"
_LEAST_AUTONOMY = 1 - TAKEOVER_TIME / 60
_MODEL_CAR_DEPARTURES = (
    "Its departures are not judged: a model car's recorded path swerves, and a model that keeps "
    "its lane well can leave that path every few seconds."
)


def write_report(
    out: Path,
    tallies: list[Tally],
    answers: SteeringBack | None,
    model: Model,
    drives: list[Drive],
    settings: SimulationSettings,
    parameter_file: Path | None,
) -> dict[str, Any]:
    """Write the files, and return what metrics.json holds."""
    if not any(tally.blocks for tally in tallies):
        raise IcnlmError(
            f"{drives[0].path}: there is no stretch to drive along ({notes.current().summary()}); "
            "loosen --min-speed and --max-angle, or name other drives"
        )
    results = summarize(tallies)
    if sum(results["bad_frames"].values()) >= sum(tally.frames for tally in tallies):
        raise IcnlmError(
            f"{drives[0].path}: no frame has a distribution to steer by "
            f"({', '.join(results['bad_frames'])}); use drives of the model's camera"
        )
    results = {
        "units": "metres and seconds",
        "model_id": model.model_id,
        "model": name_of(model),
        "parameter_file": parameter_file and str(parameter_file),
        "rendered": any(drive.rendered for drive in drives),
        **asdict(settings),
        **results,
        **_verdict(results["autonomy"], answers, model),
        "drives": [_describe(tally) for tally in tallies],
        **notes.current().to_dict(),
    }
    limit = results["departure_distance"]
    gallery, traced = figures.Gallery(), [tally for tally in tallies if tally.trace]
    paths = [gallery.add(f"path-{n}", _plot_path, each, limit) for n, each in enumerate(traced, 1)]
    context = {"model": model, "name": MODEL, "paths": paths, "takeover_time": TAKEOVER_TIME}
    pages.write(out, "simulator/report.html", results, context, gallery)
    return results


def _verdict(autonomy: float, answers: SteeringBack | None, model: Model) -> dict[str, Any]:
    """Return the keys of metrics.json that say whether the model is fit to steer."""
    faults, is_small = [], is_model_car(model.car.wheelbase)
    if not (answers and answers.suffices):
        faults.append("it hardly steers back to the path")
    if autonomy < _LEAST_AUTONOMY and not is_small:
        faults.append("it leaves the path more than once a minute")
    fitness = f"NOT fit to steer on these drives: {', and '.join(faults)}"
    return {
        "steering_back": answers and answers.to_json(),
        "fit_to_steer": not faults,
        "verdict": [
            *(answers.describe(degrees_of(model.steering_ratio)) if answers else []),
            *[_MODEL_CAR_DEPARTURES] * is_small,
            f"It is {fitness if faults else 'fit to steer on these drives, with a safety driver'}.",
        ],
    }


def _describe(tally: Tally) -> dict[str, Any]:
    departures = [
        {"time": point.time, "side": "left" if point.offset > 0 else "right", "warning": warning}
        for point, warning in tally.departures
    ]
    return {
        "name": tally.name,
        "seconds": tally.seconds,
        "max_offset": float(tally.largest_offsets[0]),
        "handovers": tally.handovers,
        "departures": departures,
    }


def headline(results: dict[str, Any]) -> str:
    lines = []
    for name, row in results["drivers"].items():
        low, high = row["error_bars"]["departures"]
        lines.append(
            f"{name}: {counted(row['departures'], 'lane departure')} "
            f"(95% sure: {low:.1f} to {high:.1f}), "
            f"on average {row['mean_offset']:.2f} m from the recorded path"
        )
    return "\n".join(lines)


def _plot_path(tally: Tally, limit: float) -> Figure:
    """Plot the drive from above, and the offset over time."""
    figure = Figure(figsize=(10.5, 2.8), layout="constrained")
    above, over_time = figure.subplots(1, 2, width_ratios=[1, 3])
    time, x, y, offset, straight, handover = np.array(tally.trace).T
    above.plot(x, y, color=BLUE, linewidth=1.2)
    above.plot(np.where(handover, x, np.nan), y, color=_AMBER, linewidth=5, alpha=0.6)
    above.plot(x[0], y[0], "o", color=BLUE, markersize=4)
    above.set_aspect("equal", "datalim")
    above.set(xlabel="metres from the start")
    over_time.plot(time, straight, color=GREY, linewidth=0.6, alpha=0.6, label="always straight")
    over_time.plot(time, offset, color=BLUE, linewidth=1.4, label=MODEL)
    over_time.axhline(0, color="black", linewidth=0.8, label="the recorded driver")
    shade = {"color": _AMBER, "alpha": 0.2, "lw": 0, "transform": over_time.get_xaxis_transform()}
    over_time.fill_between(time, 0, 1, where=handover > 0, label="handover", **shade)
    for edge in (-limit, limit):
        over_time.axhline(edge, color=RED, linewidth=0.8, linestyle="--")
    points = [departure.point for departure in tally.departures]
    above.plot([p.x for p in points], [p.y for p in points], "X", color=RED)
    times, offsets = [p.time for p in points], [p.offset for p in points]
    over_time.plot(times, offsets, "X", color=RED, label="departure")
    over_time.set(xlabel="seconds", ylabel="metres to the left", ylim=(-1.25 * limit, 1.25 * limit))
    over_time.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=5)
    above.set_title(tally.name[-36:], loc="left")
    return figures.rasterize_if_long(figure, len(time))
