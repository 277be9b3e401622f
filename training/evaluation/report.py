"""Write an evaluation's report.html, metrics.json and CSV tables."""

import functools
import io
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from icnlm_ros.common.units import NANOSECONDS, degrees_of
from icnlm_ros.handover.doubts import Cause, cause_text
from icnlm_ros.model.folder import name_of
from icnlm_ros.model.weights_in_words import weights_in_words
from icnlm_ros.prediction import FrameStatus, status_text
from icnlm_ros.training.data.drives import spans
from icnlm_ros.training.evaluation import (
    against,
    consequences,
    faults,
    figures,
    incidents,
    moments,
    pages,
    summary,
    takeovers,
)
from icnlm_ros.training.evaluation.ahead import score_forecast
from icnlm_ros.training.evaluation.evaluate import Evaluation
from icnlm_ros.training.fitting.scoring import metrics
from icnlm_ros.training.fitting.scoring.scores import Predictive, Scores

if TYPE_CHECKING:  # its diagnostics take a second to import
    from icnlm_ros.training.fitting.posterior.inference import Posterior

_MOST_DRIVES_DRAWN = 8
_EXAMPLES, _MOST_SHOWN = 4, 40
_CSV_SCORES = {
    "mean_deg": "mean",
    "std_deg": "std",
    "lower_90_deg": "lower_90",
    "upper_90_deg": "upper_90",
    "pit": "pit",
    "crps_deg": "crps",
    "log_score": "log_score",
}


def write_report(
    out: Path,
    evaluation: Evaluation,
    name: str = "this model",
    rivals: Mapping[str, Scores] | None = None,
    milliseconds: Mapping[str, float] | None = None,
    fits: Sequence[tuple["Posterior", "Posterior"]] = (),
    findings: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Write the report's files, and return what metrics.json holds.

    ``rivals``, their cost a frame and the pairs of VI and HMC fits come from ``icnlm compare``.
    ``findings`` may hold ``against`` and ``faults``. Drives without steering get no accuracy.
    """
    scores, model, drives = evaluation.scores, evaluation.model, _drives(evaluation)
    results: dict[str, Any] = {
        "units": degrees_of(max(run.steering_ratio for run in evaluation.runs)),
        "model_id": model.model_id,
        "model": name_of(model),
        "parameter_file": evaluation.parameters and str(evaluation.parameters.path),
        "rendered": any(run.source.rendered for run in evaluation.runs),
    }
    context: dict[str, Any] = {"name": name, "model": model, "weights": weights_in_words(model)}
    gallery = figures.Gallery()
    if evaluation.has_steering:
        models = {"always straight": scores.always_straight(), **(rivals or {}), name: scores}
        table = {key: metrics.summarize(each) for key, each in models.items()}
        for key, cost in (milliseconds or {}).items():
            table[key]["milliseconds_per_frame"] = cost
        drawn = {key: models[key] for key in [name, *models] if models[key].is_probabilistic}
        sweeps = {key: metrics.threshold_sweep(each) for key, each in drawn.items()}
        results |= {
            **table[name],
            "steering_average": evaluation.steering_average,
            "raw_labels": evaluation.raw_scores and metrics.summarize(evaluation.raw_scores),
            **_supervision(evaluation),
            "drift": consequences.summarize(evaluation),
            "forecast": (forecast := score_forecast(evaluation)),
            "thresholds": sweeps[name],
            "models": table,
            "cross_validation": model.diagnostics.get("cross_validation"),
        }
        context |= {
            "calibration": gallery.add("calibration", figures.calibration, drawn),
            "ranking": gallery.add("ranking", figures.ranking, drawn, sweeps),
            "forecast": forecast
            and gallery.add("forecast", figures.forecast, forecast["distances"]),
            "examples": _examples(evaluation, gallery),
            "fit": gallery.add("fit", figures.fit, fits) if fits else None,
        }
    else:
        width = float(np.mean(scores["upper_90"] - scores["lower_90"]))
        results |= {"frames": len(scores["mean"]), "width_90": width, **_supervision(evaluation)}
    results |= {"drives": drives, **evaluation.notes.to_dict(), **(findings or {})}
    results["verdict"] = summary.judge(results, model)
    context |= _findings_context(evaluation, results)
    context["timelines"] = _timelines(evaluation, drives, gallery)
    files = {
        "handovers.csv": pages.as_csv(spans.as_rows(results["handovers"], incidents.COLUMNS)),
        "moments.csv": pages.as_csv(spans.as_rows(results["moments"], moments.COLUMNS)),
        "densities.npz": _densities(evaluation),
    }
    page = "evaluation/report.html" if evaluation.has_steering else "evaluation/unlabelled.html"
    tables = {"predictions.csv": _csv_rows(evaluation)}
    pages.write(out, page, results, context, gallery, files, tables)
    return results


def _findings_context(evaluation: Evaluation, results: dict[str, Any]) -> dict[str, Any]:
    """Return the pictures and texts that both pages show."""
    comparison = results.get("against", {})
    taken = sorted(results["takeovers"], key=lambda each: bool(each["request"]))[:_MOST_SHOWN]

    def pictures(rows: Sequence[Mapping[str, Any]], key: str) -> list[list[str | None]]:
        return incidents.pictures_at(evaluation, [(row["drive"], row[key]) for row in rows])

    words = map(takeovers.in_words, taken)
    return {
        "takeovers": list(zip(taken, words, pictures(taken, "seconds"), strict=True)),
        "handover_pictures": pictures(results["handovers"][:_MOST_SHOWN], "start"),
        "worse_pictures": pictures(comparison.get("worse_moments", ()), "seconds"),
        "supervisor_text": _whose_handovers(evaluation),
        "conclusion": comparison
        and against.conclusion(comparison, "This model", "the other").capitalize(),
        "titles": against.TITLES,
        "fault_table": faults.as_table(results.get("faults", ())),
    }


def _whose_handovers(evaluation: Evaluation) -> str:
    if evaluation.parameters is not None:
        latch = "; a latch lasts until the recording shows that it was acknowledged"
        return "worked out with those parameters" + latch * evaluation.parameters.policy.latch
    usual = "worked out with the supervisor's default times, and no latch"
    if not any(evaluation.recorded):
        return usual
    rest = "" if all(evaluation.recorded) else f"; for drives that have none, {usual}"
    return f"those that the vehicle has recorded{rest}"


def _densities(evaluation: Evaluation) -> bytes:
    kept, stream = evaluation.densities, io.BytesIO()
    np.savez(
        stream,
        drive=np.array([run.name for run in evaluation.runs])[kept["run"]],
        time_ns=kept["stamp"],
        angle_deg=kept["angle"],
        grid_deg=kept["angles"],
        density=kept["density"],
    )
    return stream.getvalue()


def _causes(bits: int) -> list[str]:
    return [cause_text(cause) for cause in Cause if bits >> cause & 1]


def _supervision(evaluation: Evaluation) -> dict[str, Any]:
    frames, handovers = evaluation.frames, incidents.list_handovers(evaluation)
    valid, taken = frames["status"] == FrameStatus.OK, takeovers.list_takeovers(evaluation)
    return {
        "minutes": 60 * evaluation.timeline.hours,
        "bad_frames": dict(Counter(map(status_text, frames["status"][~valid].tolist()))),
        "novel_share": float(np.mean(frames["novelty"][valid] > 1)),
        "refused_share": float(np.mean(~valid)),
        "supervisor": incidents.summarize(evaluation, handovers),
        "handovers": handovers,
        "engaged": takeovers.summarize(evaluation, taken),
        "takeovers": taken,
        "moments": moments.choose_moments(evaluation, taken),
    }


def _drives(evaluation: Evaluation) -> list[dict[str, Any]]:
    scores, rows = evaluation.scores, []
    columns = scores["angle"] - scores["mean"], metrics.covered(scores["pit"], 0.9)
    parts = (scores.timeline.by_drive(each, len(evaluation.runs)) for each in columns)
    for run, residuals, inside in zip(evaluation.runs, *parts, strict=True):
        row: dict[str, Any] = {"name": run.name, "frames": len(residuals)}
        if len(residuals) and evaluation.has_steering:
            row["mae"] = float(np.abs(residuals).mean())
            row["median_residual"] = float(np.median(residuals))
            row["coverage_90"] = float(inside.mean())
        rows.append(row)
    return rows


def _timelines(
    evaluation: Evaluation, drives: list[dict[str, Any]], gallery: figures.Gallery
) -> list[str]:
    """Draw the drives with the largest errors."""
    frames = evaluation.frames
    present = sorted(
        np.unique(frames["run"]), key=lambda number: -drives[number].get("mae", np.inf)
    )
    pictures = []
    for number in sorted(present[:_MOST_DRIVES_DRAWN]):
        own = frames["run"] == number
        shown = drives[number]["name"], evaluation.seconds[own], frames[own]
        pictures.append(gallery.add(f"drive-{number + 1}", figures.drive, *shown))
    return pictures


def _examples(evaluation: Evaluation, gallery: figures.Gallery) -> dict[str, str | None]:
    scores, frames = evaluation.scores, evaluation.frames[evaluation.good]
    drift = np.nan_to_num(np.abs(evaluation.drift[evaluation.good]))
    merits = {
        **({"The moments with the most drift": drift} if drift.any() else {}),
        "The largest errors": scores.errors,
        "The most uncertain frames": scores["std"],
        "Frames with several modes": scores["second_mode"],
    }
    picks = {
        title: list(frames[consequences.highest_moments(frames, merit, _EXAMPLES)])
        for title, merit in merits.items()
    }
    panels = {}
    everything = [frame for chosen in picks.values() for frame in chosen]
    for number in {int(frame["run"]) for frame in everything}:
        run = evaluation.runs[number]
        wanted = {int(frame["index"]): frame for frame in everything if frame["run"] == number}
        pictures = run.pictures(wanted)
        for index, prediction in run.predictions(wanted):
            seconds = run.seconds(wanted[index]["stamp"])
            predictive = Predictive.from_message(prediction, run.steering_ratio)
            title = f"{run.name[-26:]}, {seconds:.1f} s"
            panels[number, index] = (title, pictures.get(index), predictive, wanted[index]["angle"])
    return {
        title: gallery.add(
            f"frames-{n}", figures.examples, [panels[f["run"], f["index"]] for f in own]
        )
        if own
        else None
        for n, (title, own) in enumerate(picks.items(), 1)
    }


def _csv_rows(evaluation: Evaluation) -> Iterator[list[object]]:
    def number(value: float) -> str:
        return f"{value:.9g}" if math.isfinite(value) else ""

    names = [spans.as_cell(run.name) for run in evaluation.runs]
    scores = np.column_stack([evaluation.column(column) for column in _CSV_SCORES.values()])
    yield [
        "drive",
        "time",
        "angle_deg",
        *_CSV_SCORES,
        "novelty",
        "handover",
        "causes",
        "status",
        "drift_m",
        "raw_angle_deg",
    ]
    causes, statuses = functools.cache(_causes), functools.cache(status_text)
    for frame, own, drift in zip(evaluation.frames, scores, evaluation.drift, strict=True):
        run, _, stamp, angle, raw_angle, status, novelty, *_, handover, bits = frame.item()
        if evaluation.has_steering and math.isnan(angle):
            continue
        time = f"{stamp // NANOSECONDS}.{stamp % NANOSECONDS:09d}"
        numbers = map(number, [angle, *own.tolist(), novelty])
        yield [
            names[run],
            time,
            *numbers,
            int(handover),
            "; ".join(causes(bits)),
            statuses(status),
            number(drift),
            number(raw_angle),
        ]
