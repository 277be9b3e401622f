"""``icnlm evaluate``: its steps, and what it prints."""

from argparse import Namespace
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from icnlm_ros.errors import IcnlmError
from icnlm_ros.pipeline import Pipeline
from icnlm_ros.settings import Settings
from icnlm_ros.training.common.text import by_reason, counted, handovers_in_words
from icnlm_ros.training.data.replay.parameter_file import read_parameters
from icnlm_ros.training.evaluation import against, faults, pages, takeovers
from icnlm_ros.training.evaluation.evaluate import Evaluation, evaluate, film
from icnlm_ros.training.evaluation.fault_kinds import usual_faults
from icnlm_ros.training.evaluation.report import write_report
from icnlm_ros.training.evaluation.video import open_video
from icnlm_ros.training.fitting.scoring import metrics, paired

_WORSE = 3  # the exit code
_MOST_TOLD = 5


def run_evaluate(arguments: Namespace, settings: Settings, cache: Path) -> int:
    """Write the report, print its summary, and return the exit code."""
    parameters = arguments.params and read_parameters(arguments.params, arguments.namespace)
    use = arguments.use
    pages.refuse_as_output(settings.source.spans, arguments.out)
    backend = {"backend": arguments.backend, "precision": arguments.precision}
    pipeline = Pipeline(arguments.model, **backend)
    other = arguments.against and Pipeline(arguments.against, **backend)
    if (other or arguments.faults) and use == "recorded":
        raise IcnlmError("--against and --faults need the images; leave out --use recorded")
    use = "images" if other or arguments.faults else use
    evaluation = evaluate(pipeline, arguments.data, settings, cache, use, parameters)
    findings: dict[str, Any] = {}
    if other:
        alike = settings.updated(steering_average=evaluation.steering_average)
        theirs = evaluate(other, arguments.data, alike, cache, use, parameters)
        for text in theirs.notes.warnings:
            if text not in evaluation.notes.warnings:
                evaluation.notes.warnings.append(f"for the other model: {text}")
        findings["against"] = against.compare_models(evaluation, theirs)
    if arguments.faults:
        drives = [run.source for run in evaluation.runs]
        drill = faults.Drill(pipeline, drives, parameters, True, evaluation.steering_average)
        findings["faults"] = drill.run(usual_faults(pipeline.model.car.focal_length))
    results = write_report(arguments.out, evaluation, findings=findings)
    print(*_in_words(evaluation, results), sep="\n")
    if arguments.faults:
        print(*faults.in_words(findings["faults"]), sep="\n")
    if other:
        names = str(arguments.model), str(arguments.against)
        print(*against.in_words(findings["against"], *names), sep="\n")
    print(results["verdict"]["headline"], *results["verdict"]["problems"], sep="\n  ")
    print(f"report: {arguments.out / 'report.html'}")
    with open_video(arguments.video, pipeline.model) as video:
        if video is not None:
            film(evaluation, video)
            print(f"video: {arguments.video}")
    return _WORSE if other and findings["against"]["verdict"] == paired.WORSE else 0


def _in_words(evaluation: Evaluation, results: Mapping[str, Any]) -> Iterator[str]:
    headline = f"{results['frames']} frames without steering, so no accuracy"
    if evaluation.has_steering:
        headline = metrics.headline(results, results["units"])
    yield f"{'rendered drive: ' if results['rendered'] else ''}{headline}"
    if raw := results.get("raw_labels"):
        yield f"against the steering without its average: {metrics.headline(raw, results['units'])}"
    if forecast := results.get("forecast"):
        far = forecast["distances"][-1]
        yield (
            f"the forecast for {far['metres']:.3g} m ahead: mean error {far['mae']:.2f} (holding "
            f"the present angle: {far['held_mae']:.2f}); the 90% intervals hold "
            f"{far['coverage_90']:.1%}"
        )
    knows_speed = any(evaluation.knows_speed)
    who = "a supervisor that knows the speed asks" if knows_speed else "the supervisor asks"
    who = "the recorded supervisor asks" if all(evaluation.recorded) else who
    yield f"{who} for {handovers_in_words(results['supervisor'])}"
    for each in results["handovers"][:_MOST_TOLD]:
        place = f"at {each['start']:.2f} s of {each['drive']}"
        yield f"  {place}, for {each['seconds']:.1f} s: {each['description']}"
    if (more := len(results["handovers"]) - _MOST_TOLD) > 0:
        yield f"  and {more} more, in handovers.csv"
    if engaged := results["engaged"]:
        yield f"{counted(engaged['takeovers'], 'takeover')}, {engaged['unasked']} with no request"
        for each in sorted(results["takeovers"], key=lambda row: bool(row["request"]))[:_MOST_TOLD]:
            yield f"  at {each['seconds']:.2f} s of {each['drive']}: {takeovers.in_words(each)}"
    yield f"frames too bad to predict: {by_reason(results['bad_frames'])}"
    yield evaluation.notes.summary()
