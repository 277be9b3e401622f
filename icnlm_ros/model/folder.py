"""The model folder, written atomically and checked on load. docs/model-format.md defines it."""

import datetime
import hashlib
import json
import math
import os
import shutil
import stat
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import IO, Any

import numpy as np

from icnlm_ros.camera.geometry import Geometry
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
from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError, SetAsideError, one_line
from icnlm_ros.model.checks import Checks
from icnlm_ros.model.earlier_formats import SceneLimit, completed, read_earlier_head
from icnlm_ros.model.forecast_head import ForecastHead
from icnlm_ros.model.head import CopulaHead, Head
from icnlm_ros.model.kalman import FilterConstants
from icnlm_ros.model.manifest_shape import IDENTIFYING, check_manifest
from icnlm_ros.model.margin import Margin
from icnlm_ros.model.model import Model
from icnlm_ros.model.novelty import SceneDistance
from icnlm_ros.model.provenance import Provenance
from icnlm_ros.model.regression_head import Gaussian, RegressionHead
from icnlm_ros.model.variance_limit import VarianceLimit
from icnlm_ros.settings import CarSettings

FORMAT_VERSION = 5
MANIFEST = "manifest.json"
NETWORK_INPUT = "image"
NETWORK_OUTPUTS = ("features", "scene", "log_error")
OFFSET_OUTPUT = "offset"  # that only some networks have

_FORMAT = "icnlm_ros model"
_NETWORK = "network.onnx"
_ARRAY_FILES = ("margin.npz", "posterior.npz", "novelty.npz", "probes.npz")
_FORECAST_ARRAYS = ("directions", "shifts", "covariance")
# A larger file is refused unread. The manifest of a model of 2,000 drives has about 2 MB.
_LARGEST_MANIFEST, _LARGEST_FILE = 2**28, 2**32  # [bytes]
_REMEDY = "copy the model folder again, or make one with `icnlm train`"


def name_of(model: Model) -> dict[str, str]:
    """Return how a report names a loaded model: by its folder, its manifest's date and its id."""
    folder = Path(os.path.abspath(model.folder or ""))
    date = datetime.date.fromtimestamp((folder / MANIFEST).stat().st_mtime)
    return {"name": folder.name, "folder": str(folder), "date": str(date), "id": model.model_id}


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
        manifest = completed(manifest)
        limits, car = manifest["limits"], CarSettings(**stored_fields(manifest["car"]))
        return Model(
            network=network,
            preprocessing=Preprocessing(**stored_fields(manifest["preprocessing"])),
            margin=Margin(
                margin["angles"],
                margin["slope"],
                float(margin["first_z"]),
                float(margin.get("straight", 0.0)),
            ),
            head=_read_head(manifest, posterior),
            forecast=_read_forecast(manifest["forecast"], posterior),
            checks=_read_checks(manifest, car),
            scene_distance=SceneDistance(
                novelty["centre"], novelty["whitening"], novelty["starts"]
            ),
            probes=probes,
            steering_ratio=_positive(manifest["units"], "steering_ratio"),
            car=car,
            variance_limit=VarianceLimit(
                limits["variance_deg2"],
                limits["variance_growth"],
                limits["highest_variance_deg2"],
                limits["lateral_m_s2"],
            ),
            usual_speed=limits["usual_speed_m_s"],
            provenance=Provenance.from_json(manifest["training"]),
            diagnostics=manifest["diagnostics"],
            model_id=manifest["model_id"],
            folder=folder,
        )
    except (KeyError, TypeError, ValueError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else one_line(error)
        raise IcnlmError(f"{folder}: the model is damaged ({cause}); {_REMEDY}") from error


def stored_fields(stored: Mapping[str, Any], **converted: Any) -> dict[str, Any]:
    """Convert a dataclass's fields back from JSON, which has no tuples and no Lens."""
    fields = {n: tuple(v) if isinstance(v, list) else v for n, v in dict(stored).items()}
    if fields.get("lens") is not None:
        fields["lens"] = Lens(**stored_fields(stored["lens"]))
    return fields | converted


def _read_checks(manifest: Mapping[str, Any], car: CarSettings) -> Checks | SceneLimit:
    """Read the checks, and give an earlier starter the one for a picture that is upside down."""
    if (stored := manifest["checks"]) is None:
        return SceneLimit(_positive(manifest["limits"], "scene_distance"))
    checks = Checks(**stored_fields(stored, upright=np.array(stored["upright"])))
    return checks.with_upside_down(Geometry.of(car))


def _read_head(manifest: Mapping[str, Any], posterior: Mapping[str, Array]) -> Head:
    if manifest["format_version"] < 4:
        return read_earlier_head(manifest, posterior)
    if (stored := manifest["head"]) is None:
        return CopulaHead(posterior["beta"], posterior["prior_variance"])
    return RegressionHead(
        directions=posterior["directions"],
        prior=Gaussian(posterior["prior_mean"], posterior["prior_covariance"]),
        posterior=Gaussian(posterior["mean"], posterior["covariance"]),
        **stored_fields(stored, filter=FilterConstants(**stored_fields(stored["filter"]))),
    )


def _read_forecast(
    stored: Mapping[str, Any] | None, posterior: Mapping[str, Array]
) -> ForecastHead | None:
    if stored is None:
        return None
    arrays = {name: posterior[f"forecast_{name}"] for name in _FORECAST_ARRAYS}
    return ForecastHead(**stored_fields(stored, **arrays))


def _stored_head(model: Model) -> tuple[dict[str, Array], dict[str, Any] | None]:
    """Split the head into its arrays and its section of the manifest."""
    if not isinstance(model.head, RegressionHead | CopulaHead):
        raise IcnlmError("a head of an earlier format cannot be written; run `icnlm fit` on it")
    fields = asdict(model.head)
    if isinstance(model.head, CopulaHead):
        return fields, None
    prior = {f"prior_{name}": value for name, value in fields.pop("prior")._asdict().items()}
    posterior = fields.pop("posterior")._asdict()
    return {"directions": fields.pop("directions"), **prior, **posterior}, fields


def read_manifest(folder: Path) -> dict[str, Any]:
    """Read and validate the manifest. A newer format is refused."""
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
    """Read one file of the model, and verify its checksum."""
    path = folder / name
    with _open_part(path) as stream:
        content = read_if_intact(stream, manifest["checksums"].get(name, ""))
    if content is None:
        raise IcnlmError(f"{path}: damaged, its checksum differs from the manifest's; {_REMEDY}")
    return content


@contextmanager
def _open_part(path: Path) -> Iterator[IO[bytes]]:
    try:
        if not stat.S_ISREG((status := path.stat()).st_mode):
            raise IcnlmError(f"{path}: not a plain file; {_REMEDY}")
        if status.st_size > (_LARGEST_MANIFEST if path.name == MANIFEST else _LARGEST_FILE):
            raise IcnlmError(f"{path}: damaged, {status.st_size:,} bytes is too large; {_REMEDY}")
        with path.open("rb") as stream:
            yield stream
    except OSError as error:
        raise IcnlmError(f"{path}: {error.strerror}; {_REMEDY}") from error


def read_attachments(folder: Path) -> dict[str, bytes]:
    """Read those of the model's files that the vehicle does not need, if they are present."""
    manifest = read_manifest(folder)
    names = (manifest["checksums"].keys() & os.listdir(folder)) - {_NETWORK, *_ARRAY_FILES}
    return {name: read_checked(folder, name, manifest) for name in sorted(names)}


def is_model(folder: Path) -> bool:
    """Tell whether the folder is a model, even a damaged one."""
    return sum((folder / name).is_file() for name in (MANIFEST, _NETWORK, *_ARRAY_FILES)) >= 3


def check_destination(folder: Path) -> None:
    """Refuse a place where a model cannot be written, or would replace something else."""
    check_whole_folder(folder)
    if folder.exists() and not is_model(folder) and any(folder.iterdir()):
        raise IcnlmError(f"{folder}: exists and is not a model; {OTHER_OUT}")


def is_part_of_model(path: Path) -> bool:
    """Tell whether writing a file at this path would damage a model."""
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
    """Return the error for a result that was written to ``spare`` so as not to replace ``kept``."""
    return SetAsideError(
        f"{kept}: left as it was, and the new result is at {spare}, because {reason}", spare
    )


def _write(model: Model, folder: Path, attachments: Mapping[str, bytes]) -> None:
    margin, (posterior, head) = model.margin, _stored_head(model)
    if forecast := asdict(model.forecast) if model.forecast else None:
        posterior |= {f"forecast_{name}": forecast.pop(name) for name in _FORECAST_ARRAYS}
    arrays = (
        {
            "angles": margin.angles,
            "slope": margin.slope,
            "first_z": margin.z[0],
            "straight": margin.straight,
        },
        posterior,
        asdict(model.scene_distance),
        model.probes,
    )
    with atomic_folder(folder) as staging:
        for name, content in zip(_ARRAY_FILES, arrays, strict=True):
            write_arrays(staging / name, content)
        for name, data in {_NETWORK: model.network, **attachments}.items():
            with atomic_file(staging / name) as stream:
                stream.write(data)
        manifest = _manifest(model, {"head": head, "forecast": forecast}, staging)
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


def _manifest(model: Model, heads: Mapping[str, Any], staging: Path) -> dict[str, Any]:
    files, limit = sorted(staging.iterdir()), model.variance_limit
    if isinstance(model.checks, Checks):
        checks, scene_limit = (
            {**asdict(model.checks), "upright": model.checks.upright.tolist()},
            1.0,
        )
    else:
        checks, scene_limit = None, model.checks.limit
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
        **heads,
        "checks": checks,
        "limits": {
            "variance_deg2": limit.straight,
            "variance_growth": limit.growth,
            "highest_variance_deg2": limit.highest,
            "lateral_m_s2": limit.lateral,
            "usual_speed_m_s": model.usual_speed,
            "scene_distance": scene_limit,
        },
        "checksums": {file.name: hashlib.sha256(file.read_bytes()).hexdigest() for file in files},
        "diagnostics": model.diagnostics,
        "training": model.provenance.to_json(),
    }
    return {"model_id": _identify(manifest), **manifest}


def _identify(manifest: Mapping[str, Any]) -> str:
    """Return the model's id, which is a digest of everything that affects a prediction."""
    content = [manifest[key] for key in IDENTIFYING[manifest["format_version"]]]
    content += [manifest["checksums"][name] for name in (_NETWORK, *_ARRAY_FILES)]
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def _positive(section: Mapping[str, Any], key: str) -> float:
    if not 0 < section[key] < math.inf:
        raise ValueError(f"{key} is {section[key]}")
    return float(section[key])
