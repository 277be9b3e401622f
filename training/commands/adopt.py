"""``icnlm adopt``: a model around a foreign network, fitted on drives that are new to it."""

import logging
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from icnlm_ros.backends.onnx_runtime import OnnxRuntimeBackend
from icnlm_ros.camera.region import WHOLE
from icnlm_ros.common.names import readable
from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError
from icnlm_ros.model.folder import NETWORK_INPUT, check_destination
from icnlm_ros.model.margin import Margin
from icnlm_ros.model.provenance import ADOPTED, AdoptionRecord, Provenance
from icnlm_ros.settings import Settings
from icnlm_ros.training.commands.steps import NewNetwork, choose_features, survey_drives
from icnlm_ros.training.common import notes
from icnlm_ros.training.data.frames.folds import choose_cheap_folds
from icnlm_ros.training.data.frames.loading import (
    first_aspect_ratio,
    load_labelled,
    refuse_roi,
)
from icnlm_ros.training.data.frames.training_set import TrainingSet
from icnlm_ros.training.data.label_check.verdicts import check_sample
from icnlm_ros.training.fitting.evidence import Evidence
from icnlm_ros.training.fitting.margin_fit import fit_margin, sharper_roads
from icnlm_ros.training.fitting.network_outputs import MOST_FRAMES, SeenFrames, run_graph
from icnlm_ros.training.fitting.novelty_fit import cross_validated_distance
from icnlm_ros.training.fitting.scoring import metrics
from icnlm_ros.training.network.adoption.conversion.portable import make_portable
from icnlm_ros.training.network.adoption.graph_file import read_graph
from icnlm_ros.training.network.adoption.network import ForeignNetwork
from icnlm_ros.training.network.adoption.readout import fit_readout, fit_scaling
from icnlm_ros.training.network.adoption.trials import as_options, best_reading, varies
from icnlm_ros.training.network.adoption.wrapper import scene_groups, wrap
from icnlm_ros.training.recipes import choose_heading, plain_preprocessing

_SAMPLE = 5000  # frames that the readout is fitted on
_COMPARED = 32  # frames on which a converted graph must steer like the original
_CLEAR_CORRELATION = 0.4
_PREPROCESSING = "check --crop, --input-colour, --input-mean, --input-std and --steering-output"
_log = logging.getLogger(__name__)


@notes.collect()
def adopt_network(
    network: Path, paths: Sequence[Path], out: Path, settings: Settings, cache: Path
) -> dict[str, Any]:
    """Save the model, and return its diagnostics with the network's own as ``network_alone``."""
    check_destination(out)
    refuse_roi(settings)
    try:
        foreign = ForeignNetwork.of(read_graph(network), settings.adopt)
    except IcnlmError as error:
        raise IcnlmError(f"{network}: {error}") from error
    image, steering = foreign.image, foreign.steering
    _log.info("input %s; %d features", image.describe(), foreign.feature_count)
    if steering.bins:
        _log.info("its output is %s", steering.describe())
    _log.info("the drives must be new to this network, or its intervals will be too narrow")
    drives, car = survey_drives(paths, settings, cache)
    top, bottom, left, right = settings.train.crop or WHOLE
    sizes = image.width, image.height, first_aspect_ratio(drives)
    preprocessing = plain_preprocessing(
        (top, bottom, left, right), *sizes, choose_heading(car, top)
    )
    data = load_labelled(drives, preprocessing, settings.filters, cache)
    data = data.thinned(MOST_FRAMES)
    for warning in check_sample(drives, cache, data.drives):
        notes.warn(warning)
    margin = fit_margin(data.angles, sharper_roads(data.angles))
    folds = choose_cheap_folds(data)

    rows = np.arange(len(data))
    foreign = best_reading(foreign, settings.adopt, data)
    compared = np.linspace(0, len(data) - 1, _COMPARED).astype(int)
    foreign, obstacles = make_portable(foreign, data.images(np.argsort(data.angles)[compared]))
    some = rows[:: -(-len(data) // _SAMPLE)]
    sample = SeenFrames.of(wrap(foreign), data, some)
    alone = _judge_alone(sample.features[:, 0], sample.angles, folds[some], network)
    doubts = _doubts(alone) + obstacles
    for doubt in doubts:
        notes.warn(doubt)
    readout = fit_readout(
        sample.features, sample.angles, _mirrored_values(foreign, data, some), folds[some], margin
    )
    if readout.both_ways:
        _log.info("the network also steers well on the mirror image, so it runs twice a frame")
        margin = Margin(margin.angles, margin.slope, margin.z[0], readout.straight)
    graph = wrap(foreign, replace(readout, errors=readout.errors[:, -1:]))
    probes = _make_probes(graph, data.probe_images(), network)

    frames = SeenFrames.of(wrap(foreign, readout), data, rows)
    log_errors = frames.log_error.reshape(len(rows), -1, readout.errors.shape[1]).mean(axis=1)
    scene_distance, distances = cross_validated_distance(frames.scene, folds, scene_groups(foreign))
    evidence = Evidence(
        angles=data.angles,
        stamps=data.stamps,
        drive_numbers=data.drive_numbers.astype(np.int32),
        folds=folds,
        features=frames.features,
        fold_features=np.broadcast_to(frames.features, (folds.max() + 1, *frames.features.shape)),
        held_out_log_error=log_errors[folds >= 0, folds[folds >= 0]],
        held_out_distance=distances,
        held_out_glances=frames.glances[folds >= 0],
        both_ways=np.array(readout.both_ways),
        answers=np.tile(readout.answer, (folds.max() + 2, 1)),
        further=choose_features(graph, readout.answer, data, car),
    )
    source = AdoptionRecord(
        file=readable(network.name),
        input=f"{image.describe()}; {as_options(foreign.image)}",
        alone=alone,
        warnings=doubts,
        settings=asdict(settings.adopt),
    )
    provenance = Provenance(
        recipe=ADOPTED,
        seed=settings.train.seed,
        false_alarms_per_hour=settings.train.false_alarms_per_hour,
        data=data.describe(),
        network=source,
    )
    adopted = NewNetwork(graph, probes, scene_distance, margin, evidence, provenance)
    model = adopted.publish(data, car, settings, out, {})
    return {**model.diagnostics, "network_alone": alone}


def _mirrored_values(foreign: ForeignNetwork, data: TrainingSet, rows: Array) -> Array:
    images = (data.images(row)[0, :, ::-1] for row in rows[:, None])
    return run_graph(OnnxRuntimeBackend(wrap(foreign)), images)["features"]


def _judge_alone(output: Array, angles: Array, folds: Array, network: Path) -> dict[str, float]:
    """Score the network's own output, after scaling it to the labels of the other folds."""
    output = output.astype(np.float64)
    if not varies(output):
        raise IcnlmError(f"{network}: gives {output[0]:g} for every frame; {_PREPROCESSING}")
    errors = []
    for fold in np.unique(folds[folds >= 0]):
        own = folds == fold
        offset, gain = fit_scaling(output[~own], angles[~own])
        errors.append(np.abs(offset + gain * output[own] - angles[own]))
    offset, gain = fit_scaling(output, angles)
    return {
        "mae": float(np.concatenate(errors).mean()),
        "correlation": metrics.correlation(output, angles),
        "offset": offset,
        "gain": gain,
    }


def _doubts(alone: dict[str, float]) -> list[str]:
    if abs(alone["correlation"]) >= _CLEAR_CORRELATION:
        return []
    return [
        f"the network's output hardly follows the labels (correlation {alone['correlation']:.2f}), "
        f"which usually means wrong preprocessing; {_PREPROCESSING}. If those are right, the "
        "network cannot drive these roads"
    ]


def _make_probes(graph: bytes, images: Array, network: Path) -> dict[str, Array]:
    backend = OnnxRuntimeBackend(graph)
    first, second = (run_graph(backend, images) for _ in range(2))
    if not all(np.array_equal(first[name], second[name]) for name in first):
        raise IcnlmError(
            f"{network}: answers one frame in two ways; export it in evaluation mode, without "
            "dropout or noise"
        )
    return {NETWORK_INPUT: images, **first}
