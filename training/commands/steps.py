"""The steps that the commands which make a model from drives have in common."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from icnlm_ros.backends.onnx_runtime import OnnxRuntimeBackend
from icnlm_ros.camera.geometry import Geometry
from icnlm_ros.common.units import Array
from icnlm_ros.model.checks import Checks
from icnlm_ros.model.margin import Margin
from icnlm_ros.model.model import Backbone, Model
from icnlm_ros.model.novelty import SceneDistance
from icnlm_ros.model.provenance import Provenance
from icnlm_ros.settings import CarSettings, Settings
from icnlm_ros.training.data.drives.drive import Drive
from icnlm_ros.training.data.frames.ahead import with_assumed
from icnlm_ros.training.data.frames.loading import choose_drives, require_steering
from icnlm_ros.training.data.frames.timeline import Timeline
from icnlm_ros.training.data.frames.training_set import TrainingSet
from icnlm_ros.training.data.survey.car import survey_car
from icnlm_ros.training.fitting.assembly import fit_model, publish
from icnlm_ros.training.fitting.checks_fit import fit_checks, novelty_of
from icnlm_ros.training.fitting.evidence import EVIDENCE_FILE, Evidence
from icnlm_ros.training.fitting.features import feature_directions
from icnlm_ros.training.fitting.head_fit import prior_from
from icnlm_ros.training.fitting.network_outputs import run_graph
from icnlm_ros.training.network.recovery import Recovery

_FEATURE_FRAMES, _WARPED_FRAMES = 1000, 300
_LEAST_SECONDS = 20.0  # on less, features would only widen the intervals, and fix poor axes


def survey_drives(
    paths: Sequence[Path], settings: Settings, cache: Path, earlier: Model | None = None
) -> tuple[list[Drive], CarSettings]:
    """Find the labelled drives, and work out the car and the camera that recorded them."""
    drives = choose_drives(paths, settings)
    require_steering(drives)
    return drives, survey_car(settings, drives, cache, earlier)


def choose_features(graph: bytes, answer: Array, data: TrainingSet, car: CarSettings) -> Array:
    """Return the directions of further features, for a network that has not seen these drives."""
    if 3600 * Timeline(data.drive_numbers, data.stamps).hours < _LEAST_SECONDS:
        return np.zeros((len(answer), 0))
    backend, rows = OnnxRuntimeBackend(graph), np.arange(len(data))

    def features(images: Array) -> Array:
        return run_graph(backend, images)["features"].reshape(len(images), -1, len(answer))

    plain = features(data.images(rows[:: -(-len(rows) // _FEATURE_FRAMES)]))
    if (geometry := Geometry.of(car)) is None:
        return feature_directions(plain, answer)
    images = data.images(rows[:: -(-len(rows) // _WARPED_FRAMES)])
    before = features(images)
    recovery = Recovery(geometry, data.preprocessing, data.steering_ratio, np.zeros(0))
    poses = recovery.draw_poses(len(images), np.random.default_rng(0))
    recovery.warp(images, *poses)
    return feature_directions(plain, answer, (features(images) - before, poses.T))


@dataclass(frozen=True, eq=False)
class NewNetwork:
    """A network that was just trained or adopted, with its outputs on held-out frames."""

    graph: bytes
    probes: Mapping[str, Array]
    scene_distance: SceneDistance
    margin: Margin
    evidence: Evidence
    provenance: Provenance

    def publish(
        self,
        data: TrainingSet,
        car: CarSettings,
        settings: Settings,
        out: Path,
        attachments: Mapping[str, bytes],
    ) -> Model:
        """Fit the checks, the head and the limits for this network, and save the model."""
        checks, evidence = self._fit_checks(data, car)
        backbone = Backbone(
            network=self.graph,
            preprocessing=data.preprocessing,
            scene_distance=self.scene_distance,
            probes=self.probes,
            steering_ratio=data.steering_ratio,
            car=car,
            checks=checks,
            provenance=self.provenance,
        )
        prior, held_out = prior_from(evidence, self.margin, self.provenance.recipe)
        model, _ = fit_model(backbone, prior, held_out, settings)
        publish(model, out, {EVIDENCE_FILE: evidence.to_bytes(), **attachments})
        return model

    def _fit_checks(self, data: TrainingSet, car: CarSettings) -> tuple[Checks, Evidence]:
        """Fit the checks, and add each held-out frame's novelty and speed to the evidence."""
        evidence, rows = self.evidence, np.flatnonzero(self.evidence.folds >= 0)
        seen = (
            data.image_stats(rows),
            evidence.held_out_distance,
            evidence.held_out_log_error,
            evidence.held_out_offset,
        )
        budget = self.provenance.false_alarms_per_hour
        checks = fit_checks(*seen, evidence.held_out().timeline, car, budget)
        speeds = with_assumed(data.speeds, data.drive_numbers, car.assume_speed)[rows]
        evidence = replace(
            evidence, held_out_novelty=novelty_of(checks, *seen), held_out_speeds=speeds
        )
        return checks, evidence
