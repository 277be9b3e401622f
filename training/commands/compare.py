"""``icnlm compare``: the paper's study and a study of heads, all on the same frames."""

import itertools
import logging
import time
from collections.abc import Sequence
from dataclasses import replace
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from icnlm_ros.errors import IcnlmError, SetAsideError
from icnlm_ros.pipeline import Pipeline
from icnlm_ros.settings import Settings
from icnlm_ros.training.commands.train import make_trainer, remove_checkpoints, train_model
from icnlm_ros.training.common import notes
from icnlm_ros.training.common.progress import progress
from icnlm_ros.training.data.frames.cache import CachedDrive
from icnlm_ros.training.data.frames.loading import choose_drives, load_drives, require_steering
from icnlm_ros.training.evaluation.evaluate import Evaluation, evaluate
from icnlm_ros.training.evaluation.pages import refuse_as_output
from icnlm_ros.training.evaluation.report import write_report
from icnlm_ros.training.evaluation.rivals.heads import train_peers
from icnlm_ros.training.evaluation.rivals.networks import Rival, train_rivals
from icnlm_ros.training.fitting.scoring.scores import Scores, ScoreSheet
from icnlm_ros.training.network.cluster import join_cluster
from icnlm_ros.training.network.trainer import Trainer
from icnlm_ros.training.network.weights import read_network
from icnlm_ros.training.recipes import RECIPES, Recipe

OUR_NAME = "icnlm_ros default"
_log = logging.getLogger(__name__)


def compare(
    train: Sequence[Path], test: Sequence[Path], out: Path, settings: Settings, cache: Path
) -> dict[str, Any]:
    """Write the report and the default recipe's model, and return what metrics.json holds."""
    settings = settings.updated(recipe="default")
    refuse_as_output(settings.source.spans, out)
    # The filters choose the training frames; every model is tested on all labelled frames.
    testing = Settings(source=settings.source).updated(exclude=settings.filters.exclude)
    test_drives = choose_drives(test, testing)
    train_drives = choose_drives(train, settings)
    require_steering([*train_drives, *test_drives])
    filters = RECIPES["default"].filters(settings.filters)
    same_frames = replace(settings, filters=replace(filters, every=filters.every or 1))
    epochs = settings.train.epochs or RECIPES["paper"].epochs
    paper = replace(RECIPES["paper"], epochs=epochs, max_angle=RECIPES["default"].max_angle)
    checkpoints = out / "rivals.checkpoints"
    with join_cluster(settings.train.device) as cluster:
        if cluster.processes > 1:
            raise IcnlmError("icnlm compare runs in one process; start it without torchrun")

        @notes.collect()
        def trainer(recipe: Recipe) -> Trainer:
            return make_trainer(train_drives, same_frames, recipe, cluster, cache, checkpoints)

        papers = trainer(paper)
        rivals, fits = train_rivals(papers)
        model = out / "model"
        try:
            train_model(train, model, settings, cache)
        except SetAsideError as error:  # the study is of the new one, however it came out
            _log.warning("%s", error)
            model = error.place
        peers = train_peers(trainer(read_network(model)[1]), model, settings.fit)

    pipeline = Pipeline(model, backend="onnxruntime")
    evaluation = evaluate(pipeline, test, testing, cache, use="images")
    scores, milliseconds = {}, {OUR_NAME: _own_cost(evaluation)}
    for group, view in ((rivals, papers.data.preprocessing), (peers, pipeline.model.preprocessing)):
        drives = {d.name: d for d in load_drives(test_drives, view, 1, cache)}
        for name, predictor in group.items():
            scores[name], milliseconds[name] = _score(name, predictor, drives, evaluation)
    for posterior in (each for pair in fits for each in pair):
        if warning := posterior.diagnostics.get("warning"):
            evaluation.notes.warnings.append(f"IC-NLM {posterior.diagnostics['prior']}: {warning}")
            _log.warning("%s", evaluation.notes.warnings[-1])
    results = write_report(out, evaluation, OUR_NAME, scores, milliseconds, fits)
    remove_checkpoints(checkpoints)
    return results


def _score(
    name: str, predictor: Rival, drives: dict[str, CachedDrive], evaluation: Evaluation
) -> tuple[Scores, float]:
    """Score a rival on the default's frames. Return the scores and its milliseconds per frame."""
    model, frames = evaluation.model, evaluation.frames[evaluation.good]
    sheet, seconds = ScoreSheet(model.margin), []
    with threadpool_limits(1):
        for number, own in itertools.groupby(progress(frames, name, "frames"), itemgetter("run")):
            run = evaluation.runs[number]
            drive = drives[run.name]
            factor = run.steering_ratio / model.steering_ratio
            sample_at = drive.samples()
            for frame in own:
                began = time.perf_counter()
                predictive = predictor(sample_at(frame["index"]))
                seconds.append(time.perf_counter() - began)
                sheet.add(predictive.scaled(factor), frame["angle"])
    return sheet.finish(evaluation.scores.timeline), 1000 * float(np.median(seconds))


def _own_cost(evaluation: Evaluation) -> float:
    """Time the default model like the rivals, from the network's input to the distribution."""
    number = evaluation.scores.timeline.drive_numbers[0]
    began, seconds = time.perf_counter(), []
    for _ in evaluation.runs[number].predictions():
        seconds.append(time.perf_counter() - began)
        began = time.perf_counter()
    return 1000 * float(np.median(seconds))
