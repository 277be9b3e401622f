"""``icnlm train``: training a network on drives."""

import logging
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from icnlm_ros.camera.geometry import Geometry
from icnlm_ros.common.destinations import check_folder
from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError
from icnlm_ros.model.folder import OFFSET_OUTPUT, check_destination
from icnlm_ros.model.novelty import SceneDistance, network_distance
from icnlm_ros.settings import CarSettings, Settings
from icnlm_ros.training.commands.steps import NewNetwork, survey_drives
from icnlm_ros.training.common import notes
from icnlm_ros.training.data.drives.drive import Drive
from icnlm_ros.training.data.frames.ahead import angles_ahead, with_assumed
from icnlm_ros.training.data.frames.folds import choose_folds
from icnlm_ros.training.data.frames.loading import (
    first_aspect_ratio,
    load_labelled,
    refuse_roi,
)
from icnlm_ros.training.data.frames.timeline import Timeline
from icnlm_ros.training.data.label_check.verdicts import check_sample
from icnlm_ros.training.fitting.evidence import Evidence
from icnlm_ros.training.fitting.margin_fit import fit_margin
from icnlm_ros.training.fitting.novelty_fit import (
    balance_groups,
    distances_of,
    fit_scene_distance,
    sample_for_fitting,
)
from icnlm_ros.training.network import objectives
from icnlm_ros.training.network.base.for_car import Base
from icnlm_ros.training.network.base.side import find_side
from icnlm_ros.training.network.cluster import Cluster, join_cluster
from icnlm_ros.training.network.export import export, run_on_all
from icnlm_ros.training.network.offset import fit_offset_weights
from icnlm_ros.training.network.parent import Parent
from icnlm_ros.training.network.pilotnet import PilotNet
from icnlm_ros.training.network.recovery import Recovery
from icnlm_ros.training.network.steering_back import measure_steering_back
from icnlm_ros.training.network.trainer import Trainer
from icnlm_ros.training.network.weights import WEIGHTS_FILE, pack_weights
from icnlm_ros.training.recipes import Recipe, choose_recipe

_RENDERED_USES = 1.5  # of each rendered frame by the final network, with other light each time
_FAST_FRAMES = 0.9  # the quantile of the look-ahead for rendered frames; a short one rings if fast
_RENDERED_SCENES = 1000  # of those frames count as familiar
_CHECKPOINT = re.compile(r"[0-9a-f]{16}\.npz|\.[0-9a-f]{16}\.npz\.\w+\.new")  # or half of one
_log = logging.getLogger(__name__)


def make_trainer(
    drives: Sequence[Drive],
    settings: Settings,
    recipe: Recipe,
    cluster: Cluster,
    cache: Path,
    checkpoints: Path,
) -> Trainer:
    """Load the frames that this recipe trains on, and its base network if it has one."""
    refuse_roi(settings)
    aspect_ratio, filters = first_aspect_ratio(drives), recipe.filters(settings.filters)
    surrounded = recipe.with_surround(aspect_ratio)
    data = load_labelled(drives, surrounded, filters, cache, usual_angle=recipe.max_angle)
    data.preprocessing = recipe.preprocessing(aspect_ratio)
    base = ahead = None
    if recipe.view and (recovery := Recovery.of(data, recipe)):
        if settings.train.side is None:
            recipe = replace(recipe, side=find_side(recipe, data, cache, cluster.device))
        look_ahead = float(np.quantile(recovery.look_aheads[data.drive_numbers], _FAST_FRAMES))
        frames = round(recipe.rendered_share * recipe.steps(len(data), 1) / _RENDERED_USES)
        base = Base.for_car(recipe, data.steering_ratio, look_ahead, frames, cache, cluster.device)
        base = base.matched_to(data)
        speeds = with_assumed(data.speeds, data.drive_numbers, settings.car.assume_speed)
        timeline = Timeline(data.drive_numbers, data.stamps)
        ahead = angles_ahead(timeline, data.angles, speeds, base.distances)
    return Trainer(data, recipe, settings.train, cluster, checkpoints, base, ahead)


@notes.collect()
def train_model(
    paths: Sequence[Path], out: Path, settings: Settings, cache: Path, init: Path | None = None
) -> bool:
    """Train and save a model. Return False in torchrun's other processes, which only train."""
    checkpoints = Path(f"{os.path.realpath(out)}.checkpoints")
    if os.environ.get("RANK", "0") == "0":  # torchrun's other processes write neither
        check_destination(out)
        check_folder(checkpoints)
    parent = None if init is None else Parent.read(init)
    drives, car = survey_drives(paths, settings, cache, parent.model if parent else None)
    settings = replace(parent.passed_on(settings, drives, car) if parent else settings, car=car)
    choose = choose_recipe if parent is None else parent.fine_tuning_recipe
    recipe = choose(settings, drives, first_aspect_ratio(drives))
    if warning := _forgone(settings, recipe, car, parent):
        notes.warn(warning)
    with join_cluster(settings.train.device) as cluster:
        trainer = make_trainer(drives, settings, recipe, cluster, cache, checkpoints)
        data, base = trainer.data, trainer.base
        if cluster.from_leader(len(data)) != len(data):
            raise IcnlmError("the hosts see different data; give each the same drives")
        for warning in check_sample(drives, cache, data.drives) if cluster.rank == 0 else []:
            notes.warn(warning)
        margin = fit_margin(data.angles, base.margin if base else None, not recipe.recalibrate)
        new = None if parent is None else parent.new_rows(data)
        folds = choose_folds(data, settings.train.folds, new)
        start = None if parent is None else parent.network
        objective = objectives.copula(margin, recipe.robust_loss)
        if base is not None:
            objective = objectives.with_forecast(objective, len(base.distances))
        _log.info("training on %s", cluster.device)
        fold_start, count = None if new is None else start, folds.max() + 1
        fold_networks = [
            trainer.train(
                f"trial network {fold + 1} of {count}",
                np.flatnonzero(folds != fold),
                objective,
                fold_start,
            )
            for fold in range(count)
        ]
        network = trainer.train("final network", np.arange(len(data)), objective, start)
    if cluster.rank > 0:
        return False

    recipe = trainer.recipe
    weights = answers = None
    if recovery := Recovery.of(data, recipe):
        weights = fit_offset_weights(network, data, recovery, folds, settings.train.seed)
        answers = measure_steering_back(data, recovery, folds, fold_networks, margin)
    evidence, scene_distance = _gather_evidence(trainer, folds, fold_networks, network, weights)
    provenance = recipe.provenance(settings.train, data.describe())
    provenance = replace(provenance, steering_back=answers)
    provenance = provenance if parent is None else parent.noted_in(provenance)
    graph, probes = export(
        network, data.probe_images(), None if weights is None else weights[:, -1:]
    )
    trained = NewNetwork(graph, probes, scene_distance, margin, evidence, provenance)
    trained.publish(data, car, settings, out, {WEIGHTS_FILE: pack_weights(network, recipe)})
    remove_checkpoints(checkpoints)
    return True


def remove_checkpoints(folder: Path) -> None:
    """Delete the checkpoints, and keep any other file, since no option named this folder."""
    with suppress(OSError):
        for file in list(folder.iterdir()):
            if _CHECKPOINT.fullmatch(file.name):
                file.unlink()
        folder.rmdir()


def _forgone(settings: Settings, recipe: Recipe, car: CarSettings, parent: Parent | None) -> str:
    """Return a warning about what the model loses for lack of the car's geometry, or ""."""
    name = settings.train.recipe
    if name == "paper":
        return ""
    wants_base = name == "default" and (parent is None or parent.recipe.view is not None)
    if recipe.geometry is None:
        return (
            (
                f"without {Geometry.lacking(car)} the network does not learn to steer back to its "
                "lane, and a planner that follows its mean will drift out of it"
            )
            + wants_base
            * (
                "; with them it would also start from rendered roads, train faster, and steer far "
                "better on roads unlike these"
            )
            + "; add them to --config"
        )
    if wants_base and recipe.view is None:
        return (
            "the crop does not show the road from the horizon down, on both sides of straight "
            "ahead, so the network cannot start from rendered roads; widen --crop"
        )
    return ""


def _gather_evidence(
    trainer: Trainer,
    folds: Array,
    fold_networks: list[PilotNet],
    network: PilotNet,
    offset_weights: Array | None,
) -> tuple[Evidence, SceneDistance]:
    """Run the trial networks and the final one, and fit the final one's scene distance."""
    data, base = trainer.data, trainer.base
    sampled = sample_for_fitting(len(data))
    rendered = np.arange(_RENDERED_SCENES if trainer.recipe.rendered_share else 0)

    def familiar(network: PilotNet, scenes: Array) -> Array:
        """Add the scenes of the rendered roads, on which the network has trained too."""
        if base is None or not len(rendered):
            return scenes
        return np.vstack([scenes, base.outputs(network, rendered)["scene"]])

    fold_features, log_error = [], np.zeros(len(data), np.float32)
    groups = network.scene_groups
    distances = np.zeros((len(data), len(groups)))
    for fold, fold_network in enumerate(fold_networks):
        unseen = folds == fold
        needed = unseen | sampled
        outputs = run_on_all(fold_network, data, needed)
        scenes, new = outputs.pop("scene"), unseen[needed]
        distance = fit_scene_distance(familiar(fold_network, scenes[~new]), groups)
        distances[unseen] = distances_of(distance, scenes, new)
        del scenes
        log_error[unseen] = outputs["log_error"][unseen].mean(axis=1)
        fold_features.append(outputs["features"])
    outputs = run_on_all(network, data, sampled, offset_weights)
    offsets = outputs.get(OFFSET_OUTPUT, np.zeros((len(data), folds.max() + 1)))
    distance = fit_scene_distance(familiar(network, outputs["scene"]), groups)
    distance, held_out = balance_groups(distance, distances[folds >= 0])
    evidence = Evidence(
        angles=data.angles,
        stamps=data.stamps,
        drive_numbers=data.drive_numbers.astype(np.int32),
        folds=folds,
        features=outputs["features"],
        fold_features=np.array(fold_features),
        held_out_log_error=log_error[folds >= 0],
        held_out_distance=network_distance(*held_out.T),
        held_out_offset=offsets[folds >= 0, folds[folds >= 0]],
        held_out_glances=data.glances(np.flatnonzero(folds >= 0)),
        both_ways=np.array(network.both_ways),
        answers=np.array(
            [each.answer_weights() for each in (*fold_networks, network) if network.intercept]
        ),
    )
    # With neither rendered frames nor a speed, nothing has kept the forecast's outputs right.
    if base and (len(rendered) or np.isfinite(cast(Array, trainer.ahead)).any()):
        ahead = np.array([each.output_weights()[:, 1:] for each in (*fold_networks, network)])
        evidence = replace(evidence, answers_ahead=ahead, distances=base.distances)
    return evidence, distance
