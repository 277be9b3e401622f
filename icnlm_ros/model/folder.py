"""The model folder, written atomically and checked on load. docs/model-format.md defines it."""

import hashlib
import json
import math
import os
import shutil
import stat
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from icnlm_ros.camera.lens import Lens
from icnlm_ros.camera.preprocessing import Preprocessing
from icnlm_ros.common import resources
from icnlm_ros.common.destinations import OTHER_OUT, check_whole_folder
from icnlm_ros.common.files import (
    atomic_file,
    atomic_folder,
    read_arrays,
    read_if_intact,
    spare_name,
    write_arrays,
)
from icnlm_ros.common.units import Array, tire_radians_per_wheel_degree
from icnlm_ros.errors import IcnlmError, SetAsideError, one_line
from icnlm_ros.model import distribution
from icnlm_ros.model.checks import Checks
from icnlm_ros.model.earlier_formats import Recalibration, Recalibrations
from icnlm_ros.model.file_sizes import has_right_size
from icnlm_ros.model.head import CopulaHead
from icnlm_ros.model.manifest_shape import check_manifest
from icnlm_ros.model.margin import Margin
from icnlm_ros.model.novelty import SceneDistance
from icnlm_ros.model.reading import Calibration
from icnlm_ros.model.variance_limit import VarianceLimit
from icnlm_ros.prediction import USUAL_LATERAL_LIMIT, Limits
from icnlm_ros.settings import CarSettings

FORMAT_VERSION = 4
MANIFEST = "manifest.json"
NETWORK_INPUT = "image"
NETWORK_OUTPUTS = ("features", "scene", "log_error")
OFFSET_OUTPUT = "offset"  # that only some networks have
UNCALIBRATED = (
    "the model is uncalibrated: its intervals and handover limits come from rendered roads; record "
    "a drive and run `icnlm calibrate`"
)

_FORMAT = "icnlm_ros model"
_NETWORK = "network.onnx"
_ARRAY_FILES = ("margin.npz", "posterior.npz", "novelty.npz", "probes.npz")
_REMEDY = "copy the model folder again, or make one with `icnlm train`"


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """Everything that turns a frame into a distribution. Angles are steering-wheel degrees."""

    network: bytes  # ONNX
    preprocessing: Preprocessing
    margin: Margin
    head: CopulaHead
    calibration: Calibration | Recalibrations | None  # None leaves the paper's head as it is
    scene_distance: SceneDistance
    probes: Mapping[str, Array]  # input images, and the network's outputs for them
    steering_ratio: float
    car: CarSettings  # as far as training was told
    variance_limit: VarianceLimit
    checks: Checks | None  # a network from format 1 has only the next limit
    distance_limit: float  # the scene distance that is a novelty of 1, where there are no checks
    training: Mapping[str, Any]  # what it was trained on, and how
    diagnostics: Mapping[str, Any]
    model_id: str = ""  # given when it is saved

    @property
    def largest_tire_angle(self) -> float:
        """[rad] to either side, at the ends of the margin."""
        widest = float(abs(self.margin.angles[[0, -1]]).max())
        return widest * tire_radians_per_wheel_degree(self.steering_ratio)

    @property
    def uncalibrated(self) -> bool:
        """Whether it is a starter model that has seen no drive yet."""
        return bool(self.training.get("starter")) and "calibration" not in self.training

    @property
    def steering_average(self) -> float:
        """The seconds over which the labels that it was last fitted to were averaged."""
        filters = self.training.get("calibration", self.training)["filters"]
        return float(filters.get("steering_average") or 0)

    def limits(self, steering_ratio: float) -> Limits:
        """For a supervisor, in a car of this ratio."""
        unit = tire_radians_per_wheel_degree(steering_ratio)
        blind = distribution.blind_variance(self.margin) * unit * unit
        return Limits(blind, float(self.variance_limit.lateral), float(self.car.wheelbase or 0))

    def unfit(self) -> list[str]:
        """Why it must not take another model's place. Each reason ends in its remedy.

        Those under ``training`` are about the network, and outlast a refit and a calibration.
        """
        reasons = [
            *self.training.get("unfit", []),
            *self.training.get("network", {}).get("warnings", []),
            self.diagnostics["posterior"].get("warning"),
            *self.diagnostics.get("unfit", []),
        ]
        return list(filter(None, reasons))

    def warnings(self) -> list[str]:
        """What training found doubtful about this model, and all that makes it unfit."""
        warnings = list(dict.fromkeys([*self.diagnostics["warnings"], *self.unfit()]))
        if self.uncalibrated:
            warnings.append(UNCALIBRATED)
        if self.training.get("rendered"):
            warnings.append("the model was trained on rendered frames; use it only on such frames")
        if self.training.get("steering_ratio_assumed"):
            warnings.append(
                f"the steering ratio of {self.steering_ratio:g} is only assumed; give the car's as "
                "--steering-ratio, or as perception's steering_ratio"
            )
        return warnings


def load_model(folder: Path) -> Model:
    """Read and check a model folder."""
    manifest = read_manifest(folder)
    try:
        if manifest["model_id"] != _identify(manifest):
            raise ValueError(f"{MANIFEST} was changed")
        network = read_checked(folder, _NETWORK, manifest)
        for name in _ARRAY_FILES:
            read_checked(folder, name, manifest)
        margin, posterior, novelty, probes = (read_arrays(folder / name) for name in _ARRAY_FILES)
        limits = manifest["limits"]
        checks = manifest.get("checks")
        return Model(
            network=network,
            preprocessing=Preprocessing(**stored_fields(manifest["preprocessing"])),
            margin=Margin(
                margin["angles"],
                margin["slope"],
                float(margin["first_z"]),
                float(margin.get("straight", 0.0)),
            ),
            head=CopulaHead(
                posterior["beta"],
                posterior["prior_variance"],
                posterior.get("directions"),
                posterior.get("restoring"),
            ),
            calibration=_read_calibration(manifest),
            checks=checks
            and Checks(
                np.array(checks["upright"]),
                checks["focus"],
                checks["ranges"],
                checks.get("reach", 0.0),
                checks.get("ground") and tuple(checks["ground"]),
            ),
            scene_distance=SceneDistance(
                novelty["centre"], novelty["whitening"], novelty["starts"]
            ),
            probes=probes,
            steering_ratio=_positive(manifest["units"], "steering_ratio"),
            car=CarSettings(**stored_fields(manifest.get("car", {}))),
            variance_limit=VarianceLimit(
                limits["variance_deg2"],
                limits.get("variance_growth", 0.0),
                limits.get("highest_variance_deg2"),
                limits.get("lateral_m_s2", USUAL_LATERAL_LIMIT),
            ),
            distance_limit=_positive(limits, "scene_distance"),
            training=manifest["training"],
            diagnostics=manifest["diagnostics"],
            model_id=manifest["model_id"],
        )
    except (KeyError, TypeError, ValueError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else one_line(error)
        raise IcnlmError(f"{folder}: the model is damaged ({cause}); {_REMEDY}") from error


def stored_fields(stored: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of a dataclass that was written as JSON, with its tuples and its lens."""
    fields = {n: tuple(v) if isinstance(v, list) else v for n, v in dict(stored).items()}
    if fields.get("lens") is not None:
        fields["lens"] = Lens(**stored_fields(stored["lens"]))
    return fields


def _read_calibration(manifest: Mapping[str, Any]) -> Calibration | Recalibrations | None:
    def fields(key: str) -> dict[str, Any]:
        return {**manifest[key], "weights": tuple(manifest[key]["weights"])}

    if manifest["recalibration"] is None:
        return manifest["reading"] and Calibration(**fields("reading"))
    sequence = manifest.get("sequence") and Recalibration(**fields("sequence"))
    return Recalibrations(Recalibration(**fields("recalibration")), sequence)


def read_manifest(folder: Path) -> dict[str, Any]:
    """The manifest of a model that this release can read."""
    path = folder / MANIFEST
    if not path.is_file():
        cause = f"not a model folder, it has no {MANIFEST}" if folder.exists() else "no such model"
        raise IcnlmError(f"{folder}: {cause}; name a folder that `icnlm train` wrote")
    try:
        with _open_part(path) as stream:
            manifest: dict[str, Any] = json.load(stream)
    except (ValueError, RecursionError) as error:
        raise IcnlmError(f"{path}: cannot be read ({one_line(error)}); {_REMEDY}") from error
    version = manifest.get("format_version") if isinstance(manifest, dict) else None
    if type(version) is not int or version < 1 or manifest.get("format") != _FORMAT:
        raise IcnlmError(f"{path}: not the manifest of an icnlm_ros model; {_REMEDY}")
    if version > FORMAT_VERSION:
        raise IcnlmError(
            f"{folder}: model format version {version} is newer than this release reads "
            f"(up to {FORMAT_VERSION}); upgrade icnlm_ros"
        )
    try:
        check_manifest(manifest)
    except ValueError as error:
        raise IcnlmError(f"{path}: damaged or edited ({error}); {_REMEDY}") from error
    return manifest


def read_checked(folder: Path, name: str, manifest: Mapping[str, Any]) -> bytes:
    """One file of the model, held against its checksum."""
    path = folder / name
    with _open_part(path) as stream:
        content = read_if_intact(stream, manifest["checksums"].get(name, ""))
    if content is None:
        raise IcnlmError(f"{path}: damaged, its checksum differs from the manifest's; {_REMEDY}")
    return content


@contextmanager
def _open_part(path: Path) -> Iterator[IO[bytes]]:
    """A file of the wrong size is refused unread: it may be larger than the memory."""
    try:
        if not stat.S_ISREG((status := path.stat()).st_mode):
            raise IcnlmError(f"{path}: not a plain file; {_REMEDY}")
        with path.open("rb") as stream:
            if not has_right_size(path.name, stream):
                raise IcnlmError(
                    f"{path}: damaged, {status.st_size:,} bytes is the wrong size; {_REMEDY}"
                )
            yield stream
    except OSError as error:
        raise IcnlmError(f"{path}: {error.strerror}; {_REMEDY}") from error


def read_attachments(folder: Path) -> dict[str, bytes]:
    """The model's files that the vehicle does not need, as far as they are there."""
    manifest = read_manifest(folder)
    names = (manifest["checksums"].keys() & os.listdir(folder)) - {_NETWORK, *_ARRAY_FILES}
    return {name: read_checked(folder, name, manifest) for name in sorted(names)}


def is_model(folder: Path) -> bool:
    """Whether the folder is meant to be a model, be it whole or damaged."""
    return sum((folder / name).is_file() for name in (MANIFEST, _NETWORK, *_ARRAY_FILES)) >= 3


def check_destination(folder: Path) -> None:
    """Refuse a place where a model cannot be written, or would replace something else."""
    check_whole_folder(folder)
    if folder.exists() and not is_model(folder) and any(folder.iterdir()):
        raise IcnlmError(f"{folder}: exists and is not a model; {OTHER_OUT}")


def is_part_of_model(path: Path) -> bool:
    """Whether a file at this path would damage a model."""
    return is_model(path.parent) and path.name in (
        MANIFEST,
        *read_manifest(path.parent)["checksums"],
    )


def save_model(model: Model, folder: Path, attachments: Mapping[str, bytes]) -> None:
    """Write the folder. An earlier model stays whole until then, and other files in it are kept.

    An unfit model never replaces one. It is written beside it, and SetAsideError says so.
    ``attachments`` are files that the vehicle does not need.
    """
    check_destination(folder)
    if (reasons := model.unfit()) and is_model(folder):
        spare = spare_name(folder, "unfit")
        _write(model, spare, attachments)
        raise unfit_error(folder, spare, reasons[0])
    _write(model, folder, attachments)


def unfit_error(kept: Path, spare: Path, reason: str) -> SetAsideError:
    """For a result that was written to ``spare``, so as not to replace ``kept``."""
    return SetAsideError(
        f"{kept}: left as it was, and the new result is at {spare}, because {reason}", spare
    )


def _write(model: Model, folder: Path, attachments: Mapping[str, bytes]) -> None:
    margin = model.margin
    arrays = (
        {
            "angles": margin.angles,
            "slope": margin.slope,
            "first_z": margin.z[0],
            "straight": margin.straight,
        },
        {name: value for name, value in vars(model.head).items() if value is not None},
        asdict(model.scene_distance),
        model.probes,
    )
    with atomic_folder(folder) as staging:
        for name, content in zip(_ARRAY_FILES, arrays, strict=True):
            write_arrays(staging / name, content)
        for name, data in {_NETWORK: model.network, **attachments}.items():
            with atomic_file(staging / name) as stream:
                stream.write(data)
        manifest = _manifest(model, staging)
        with atomic_file(staging / MANIFEST) as stream:
            stream.write(json.dumps(manifest, indent=1, allow_nan=False).encode() + b"\n")
        load_model(staging)
        if folder.is_dir():
            ours = os.listdir(staging)
            shutil.copytree(
                folder,
                staging,
                symlinks=True,
                ignore=lambda parent, _: ours if Path(parent) == folder else [],
                dirs_exist_ok=True,
            )


def _manifest(model: Model, staging: Path) -> dict[str, Any]:
    files, checks = sorted(staging.iterdir()), model.checks
    calibration, limit = (
        asdict(model.calibration) if model.calibration else {},
        model.variance_limit,
    )
    manifest = {
        "format": _FORMAT,
        "format_version": FORMAT_VERSION,
        "written_by": f"icnlm_ros {resources.version()}",
        "preprocessing": asdict(model.preprocessing),
        "units": {
            "angle": "steering-wheel degrees, left positive",
            "steering_ratio": model.steering_ratio,
        },
        "car": asdict(model.car),
        "reading": calibration if "weights" in calibration else None,
        "recalibration": calibration.get("single"),
        "sequence": calibration.get("sequence"),
        "checks": checks and {**asdict(checks), "upright": checks.upright.tolist()},
        "limits": {
            "variance_deg2": limit.straight,
            "variance_growth": limit.growth,
            "highest_variance_deg2": limit.highest,
            "lateral_m_s2": limit.lateral,
            "scene_distance": model.distance_limit,
        },
        "checksums": {file.name: hashlib.sha256(file.read_bytes()).hexdigest() for file in files},
        "diagnostics": model.diagnostics,
        "training": model.training,
    }
    return {"model_id": _identify(manifest), **manifest}


def _identify(manifest: Mapping[str, Any]) -> str:
    """A digest of all that bears on a prediction, which makes it the manifest's checksum too."""
    content = [manifest[key] for key in ("preprocessing", "units", "recalibration", "limits")]
    if manifest["format_version"] > 1:
        content += [manifest[key] for key in ("car", "sequence", "checks")]
    if manifest["format_version"] > 2:
        content.append(manifest["reading"])
    content += [manifest["checksums"][name] for name in (_NETWORK, *_ARRAY_FILES)]
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def _positive(section: Mapping[str, Any], key: str) -> float:
    if not 0 < section[key] < math.inf:
        raise ValueError(f"{key} is {section[key]}")
    return float(section[key])
