"""``icnlm train --frame-size``: a starter model for a car and its camera, with no recording."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from icnlm_ros.camera import image_statistics
from icnlm_ros.camera.frame import MAX_PIXELS
from icnlm_ros.camera.geometry import Geometry
from icnlm_ros.common.names import all_readable
from icnlm_ros.common.units import NANOSECONDS
from icnlm_ros.errors import IcnlmError
from icnlm_ros.model.folder import check_destination
from icnlm_ros.model.head import Frames
from icnlm_ros.model.model import Backbone, Model
from icnlm_ros.model.novelty import network_distance
from icnlm_ros.model.provenance import DataRecord
from icnlm_ros.settings import Settings
from icnlm_ros.training.data.drives.signals.conversion import DEFAULT_STEERING_RATIO
from icnlm_ros.training.data.frames.loading import refuse_roi
from icnlm_ros.training.data.frames.nudges import summarize_answers
from icnlm_ros.training.data.frames.timeline import Timeline
from icnlm_ros.training.data.frames.way_back import choose_look_ahead
from icnlm_ros.training.data.survey.lenses import with_lens
from icnlm_ros.training.data.synthetic.views import View
from icnlm_ros.training.fitting.assembly import fit_model, publish
from icnlm_ros.training.fitting.checks_fit import checks_for_any_road
from icnlm_ros.training.fitting.evidence import HeldOut
from icnlm_ros.training.fitting.forecast_fit import unfitted_forecast
from icnlm_ros.training.fitting.head_fit import StarterPrior
from icnlm_ros.training.fitting.head_priors import starter_head
from icnlm_ros.training.fitting.novelty_fit import balance_groups, fit_scene_distance
from icnlm_ros.training.network import objectives
from icnlm_ros.training.network.base.for_car import Base
from icnlm_ros.training.network.cluster import join_cluster
from icnlm_ros.training.network.export import export, own_angles
from icnlm_ros.training.network.recovery import Recovery
from icnlm_ros.training.network.steering_back import MOST_FRAMES
from icnlm_ros.training.network.weights import WEIGHTS_FILE, pack_weights
from icnlm_ros.training.recipes import Recipe, choose_recipe

_FRAMES = 2000  # rendered ones, which the base has not trained on
# A starter looks so much further ahead than a trained model. It knows neither where the driver
# keeps nor how the camera is turned, and a firm answer would magnify both errors. The second is for
# a model car, whose trained network learns only half of what it is taught.
_FURTHER = (1.4, 2.0)
_KEPT = {"side", "steering_delay"}  # when a starter is renewed; earlier releases lack them


def make_starter(size: tuple[int, int], out: Path, settings: Settings, cache: Path) -> None:
    """Save a model for frames of this width and height, with a base network as its network."""
    if size[0] * size[1] > MAX_PIXELS:
        raise IcnlmError(
            f"--frame-size is over the limit of {MAX_PIXELS:,} pixels, so perception would refuse "
            "every frame; give the size at which the camera publishes"
        )
    check_destination(out)
    refuse_roi(settings)
    aspect_ratio = size[0] / size[1]
    _build(aspect_ratio, out, replace(settings, car=with_lens(settings, [], aspect_ratio)), cache)


def renew_starter(earlier: Model, out: Path, cache: Path) -> None:
    """Save the present starter for the car and the camera of an earlier one."""
    provenance = earlier.provenance
    settings = Settings(car=earlier.car).updated(
        steering_ratio=None if provenance.data.steering_ratio_assumed else earlier.steering_ratio,
        crop=tuple(provenance.settings["crop"]),
        false_alarms_per_hour=provenance.false_alarms_per_hour,
        **{name: provenance.settings[name] for name in provenance.settings.keys() & _KEPT},
    )
    _build(earlier.preprocessing.aspect_ratio, out, settings, cache)


def _build(aspect_ratio: float, out: Path, settings: Settings, cache: Path) -> None:
    recipe, view, geometry = _choose_recipe(settings, aspect_ratio)
    ratio = settings.source.steering_ratio or DEFAULT_STEERING_RATIO
    look_ahead = choose_look_ahead(geometry, recipe.assumed_speed, recipe.steering_delay)
    look_ahead *= _FURTHER[view.model_car]
    with join_cluster(settings.train.device) as cluster:
        base = Base.for_car(recipe, ratio, look_ahead, _FRAMES, cache, cluster.device)
    margin, objective = base.margin, objectives.copula(base.margin, recipe.robust_loss)
    network = base.start(objectives.with_forecast(objective, len(base.distances)))

    rows = np.flatnonzero(np.abs(base.angles) < margin.angles[-1])
    outputs, angles = base.outputs(network, rows), base.angles[rows]
    log_error = outputs["log_error"].mean(axis=1)
    no_stats = np.zeros((len(rows), image_statistics.READ.stop))
    scene_distance = fit_scene_distance(outputs["scene"], network.scene_groups)
    scene_distance, distances = balance_groups(scene_distance, scene_distance(outputs["scene"]))
    distance = network_distance(*distances.T)

    head = starter_head(network.answer_weights(), margin, view.model_car)
    forecast = unfitted_forecast(head, base.distances.tolist(), network.output_weights()[:, 1:])
    numbers, unknown = np.arange(len(rows)), np.full(len(rows), np.nan)
    frames = Frames(outputs["features"], log_error, distance, no_stats)
    timeline = Timeline(numbers, numbers * NANOSECONDS)  # each frame shows another road
    held_out = HeldOut(frames, angles, timeline, numbers, novelty=unknown, speeds=unknown)

    graph, probes = export(network, base.roads.images(rows[np.argsort(angles)[:: len(rows) // 4]]))
    no_drives = DataRecord(
        filters=all_readable(vars(settings.filters)),
        steering_ratio_assumed=settings.source.steering_ratio is None,
    )
    provenance = replace(recipe, epochs=0).provenance(settings.train, no_drives)
    preprocessing, centred = recipe.preprocessing(aspect_ratio), np.argsort(abs(base.roads.offsets))
    centred = centred[:MOST_FRAMES]
    steered, taught = Recovery(geometry, preprocessing, ratio, np.array([look_ahead])).nudged(
        lambda images: own_angles(network, images, margin),
        base.roads.images(centred),
        base.angles[centred],
        np.zeros(len(centred), int),
    )
    answers = summarize_answers(geometry, steered, taught)
    backbone = Backbone(
        network=graph,
        preprocessing=preprocessing,
        scene_distance=scene_distance,
        probes=probes,
        steering_ratio=ratio,
        car=replace(settings.car, straight_ahead=geometry.straight_ahead),
        checks=checks_for_any_road(geometry, distance, log_error),
        provenance=replace(provenance, starter=True, steering_back=answers),
    )
    model, _ = fit_model(backbone, StarterPrior(head, margin, forecast), held_out, settings)
    publish(model, out, {WEIGHTS_FILE: pack_weights(network, recipe)})


def _choose_recipe(settings: Settings, aspect_ratio: float) -> tuple[Recipe, View, Geometry]:
    if settings.train.recipe != "default":
        raise IcnlmError(
            f"the {settings.train.recipe} recipe learns from drives alone; name some, or leave "
            "out --recipe"
        )
    recipe = choose_recipe(settings, [], aspect_ratio)
    if recipe.geometry is None:
        raise IcnlmError(
            f"a starter model needs the car and its camera; add {Geometry.lacking(settings.car)}"
        )
    if recipe.view is None:
        raise IcnlmError(
            "the crop does not show the road from the horizon down, on both sides of straight "
            "ahead; check --horizon, --focal-length and --straight-ahead, or widen --crop"
        )
    return recipe, recipe.view, recipe.geometry
