"""From drives to a model folder."""

import logging
import os
import shutil
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from icnlm_ros.camera.preprocessing import Preprocessing
from icnlm_ros.camera.view_statistics import SCENE, VIEW_GROUPS
from icnlm_ros.common.destinations import check_folder
from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError
from icnlm_ros.model.folder import check_destination, save_model
from icnlm_ros.model.novelty import SceneDistance, network_distance
from icnlm_ros.settings import Settings
from icnlm_ros.training.calibration.assembly import assemble
from icnlm_ros.training.calibration.head_fit import EVIDENCE_FILE, Evidence
from icnlm_ros.training.calibration.margin_fit import fit_margin
from icnlm_ros.training.calibration.novelty_fit import (
    balance_groups,
    distances_of,
    fit_scene_distance,
    sample_for_fitting,
)
from icnlm_ros.training.drives.drive import Drive
from icnlm_ros.training.frames.account import Account
from icnlm_ros.training.frames.folds import choose_folds
from icnlm_ros.training.frames.loading import (
    choose_drives,
    first_aspect_ratio,
    load_labelled,
    refuse_roi,
    require_steering,
)
from icnlm_ros.training.frames.training_set import TrainingSet
from icnlm_ros.training.frames.warp import Geometry
from icnlm_ros.training.label_check.verdicts import check_sample
from icnlm_ros.training.network import objectives
from icnlm_ros.training.network.cluster import join_cluster
from icnlm_ros.training.network.export import export, run_on_all
from icnlm_ros.training.network.parent import Parent
from icnlm_ros.training.network.pilotnet import PilotNet
from icnlm_ros.training.network.trainer import Trainer
from icnlm_ros.training.network.weights import WEIGHTS_FILE, pack_weights
from icnlm_ros.training.recipes import Recipe, choose_car, choose_recipe

_log = logging.getLogger(__name__)


def load_training_set(
    drives: Sequence[Drive], settings: Settings, recipe: Recipe, cache: Path, account: Account
) -> tuple[TrainingSet, Preprocessing]:
    """The frames that this recipe trains on."""
    refuse_roi(settings)
    preprocessing = recipe.preprocessing(first_aspect_ratio(drives))
    data = load_labelled(drives, preprocessing, recipe.filters(settings.filters), cache, account)
    return data, preprocessing


def train_model(
    paths: Sequence[Path], out: Path, settings: Settings, cache: Path, init: Path | None = None
) -> bool:
    """Train and save. False in torchrun's other processes, which only help with the networks."""
    checkpoints = Path(f"{os.path.realpath(out)}.checkpoints")
    if os.environ.get("RANK", "0") == "0":  # torchrun's other processes write neither
        check_destination(out)
        check_folder(checkpoints)
    account, parent = Account(), None if init is None else Parent.read(init)
    drives = choose_drives(paths, settings, account)
    require_steering(drives)
    if parent is not None:
        settings = parent.passed_on(settings, drives)
    recipe, car = choose_recipe(settings, drives), choose_car(settings, drives)
    if parent is not None:
        recipe = parent.go_on_by(recipe, settings)
    if settings.train.recipe == "default" and recipe.geometry is None:
        account.warn(
            f"without {Geometry.lacking(car)} the network does not learn to steer back to its "
            "lane, and a planner that follows its mean will drift out of it"
        )
    with join_cluster(settings.train.device) as cluster:
        data, _ = load_training_set(drives, settings, recipe, cache, account)
        if cluster.from_leader(len(data)) != len(data):
            raise IcnlmError("the hosts see different data; give each the same drives")
        for warning in check_sample(drives) if cluster.rank == 0 else []:
            account.warn(warning)
        margin = fit_margin(data.angles)
        new = None if parent is None else parent.new_rows(data, account)
        folds = choose_folds(data, settings.train.folds, account, new)
        start = None if parent is None else parent.network
        trainer = Trainer(data, recipe, settings.train, cluster, checkpoints)
        objective = objectives.copula(margin, recipe.robust_loss)
        names = [f"fold {fold + 1} of {folds.max() + 1}" for fold in range(folds.max() + 1)]
        _log.info("training %d networks on %s", len(names) + 1, cluster.device)
        fold_networks = [
            trainer.train(
                name, np.flatnonzero(folds != fold), objective, None if new is None else start
            )
            for fold, name in enumerate(names)
        ]
        network = trainer.train("final network", np.arange(len(data)), objective, start)
    if cluster.rank > 0:
        return False

    evidence, scene_distance = _gather_evidence(data, folds, fold_networks, network)
    training = _describe(data, settings, recipe, account)
    if parent is not None:
        training |= parent.describe(training)
    graph, probes = export(network, data.probe_images())
    model = assemble(graph, probes, data, margin, evidence, scene_distance, car, training, settings)
    save_model(
        model,
        out,
        {EVIDENCE_FILE: evidence.to_bytes(), WEIGHTS_FILE: pack_weights(network, recipe)},
    )
    shutil.rmtree(checkpoints, ignore_errors=True)
    return True


def _gather_evidence(
    data: TrainingSet, folds: Array, fold_networks: list[PilotNet], network: PilotNet
) -> tuple[Evidence, SceneDistance]:
    """The networks' outputs, and the final network's scene distance."""
    sampled = sample_for_fitting(len(data))
    fold_features, log_error = [], np.zeros(len(data), np.float32)
    groups = (*VIEW_GROUPS, *network.scene_groups)
    distances = np.zeros((len(data), len(groups)))
    for fold, fold_network in enumerate(fold_networks):
        unseen = folds == fold
        needed = unseen | sampled
        outputs = run_on_all(fold_network, data, needed)
        views, scenes = data.views(np.flatnonzero(needed)), outputs.pop("scene")
        new = unseen[needed]
        distance = fit_scene_distance(views[~new, SCENE], scenes[~new], groups)
        distances[unseen] = distances_of(distance, views, scenes, new)
        del views, scenes
        log_error[unseen] = outputs["log_error"][unseen].mean(axis=1)
        fold_features.append(outputs["features"])
    outputs = run_on_all(network, data, sampled)
    distance = fit_scene_distance(
        data.views(np.flatnonzero(sampled))[:, SCENE], outputs["scene"], groups
    )
    distance, held_out = balance_groups(distance, distances[folds >= 0])
    evidence = Evidence(
        angles=data.angles,
        stamps=data.stamps,
        drive_numbers=data.drive_numbers.astype(np.int32),
        folds=folds,
        features=outputs["features"],
        fold_features=np.array(fold_features),
        held_out_log_error=log_error[folds >= 0],
        held_out_distance=network_distance(held_out),
        both_ways=np.array(network.both_ways),
    )
    return evidence, distance


def _describe(
    data: TrainingSet, settings: Settings, recipe: Recipe, account: Account
) -> dict[str, Any]:
    return {
        **asdict(settings.train),
        "crop": recipe.crop,
        "learning_rate": recipe.learning_rate,
        **data.describe(account),
    }
