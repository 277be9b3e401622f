"""The car and its lens as they are stated: by the user, a calibration file or the recordings."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from icnlm_ros.camera.camera_info import contradiction
from icnlm_ros.camera.lens import Lens
from icnlm_ros.camera.region import WHOLE
from icnlm_ros.common.names import readable
from icnlm_ros.errors import IcnlmError
from icnlm_ros.model.model import Model
from icnlm_ros.settings import CarSettings, Settings
from icnlm_ros.training.common import notes
from icnlm_ros.training.data.drives.drive import Drive
from icnlm_ros.training.data.frames.loading import first_aspect_ratio
from icnlm_ros.training.data.survey.lens_file import read_camera_info


def with_lens(settings: Settings, drives: Sequence[Drive], aspect_ratio: float) -> CarSettings:
    """Add the lens of --camera-info to the user's settings, or else that of most drives.

    A driver may publish a default calibration, so a stated focal length overrules a recording's.
    """
    car = settings.car
    if car.camera_info:
        lens, source = _of_file(Path(car.camera_info), settings, drives, aspect_ratio)
        if not replace(car, lens=lens).agrees:
            notes.warn(
                f"--focal-length {car.focal_length:g} is ignored: {source} gives {lens}; "
                "leave one of them out"
            )
        return _holding(car, lens, source)
    if not (found := _of_drives(drives, aspect_ratio)):
        return car
    lens, source = found
    if not replace(car, lens=lens).agrees:
        notes.warn(
            f"{source} gives {lens}, and is ignored because --focal-length is "
            f"{car.focal_length:g}; leave that out if the camera is calibrated"
        )
        return car
    return _holding(car, lens, source)


def known_lens(settings: Settings, drives: Sequence[Drive]) -> Lens | None:
    """Return the lens to publish with these drives' frames, if one is known."""
    aspect_ratio = None
    with suppress(IcnlmError):  # reading the frames names the damage
        if settings.car.camera_info or any(drive.lens() for drive in drives):
            aspect_ratio = first_aspect_ratio(drives)
    return with_lens(settings, drives, aspect_ratio).lens if aspect_ratio else None


def car_of(drive: Drive, settings: Settings, model: Model) -> CarSettings:
    """Return the car for running a model on one drive. Unstated values are the model's."""
    car = with_lens(settings, [drive], model.preprocessing.aspect_ratio)
    if text := another_lens(car, model.car):
        notes.warn(f"{drive.name}: {text}; on the vehicle, that is a camera fault")
    return car.filled_from(drive.car).filled_from(model.car)


def another_lens(car: CarSettings, models: CarSettings) -> str:
    """Describe both lenses if they contradict each other, or else return ""."""
    return (
        contradiction(car.lens, models.lens, models.focal_length, "the model") if car.lens else ""
    )


def _holding(car: CarSettings, lens: Lens, source: str) -> CarSettings:
    try:
        return replace(car, lens=lens, focal_length=lens.focal_lengths[0], camera_info=source)
    except IcnlmError as error:
        raise IcnlmError(f"{source}: as a share of the width, {error}; calibrate again") from error


def _of_file(
    path: Path, settings: Settings, drives: Sequence[Drive], aspect_ratio: float
) -> tuple[Lens, str]:
    topic = settings.source.image_topic or ""
    for drive in drives[:1]:
        with suppress(IcnlmError):  # a bag may hold only distributions
            topic = drive.image_topic or topic
    info = read_camera_info(path, topic)
    try:
        lens = info.lens(topic)
    except IcnlmError as error:
        raise IcnlmError(f"{path}: {error}; calibrate the camera again") from error
    if lens is None:
        raise IcnlmError(
            f"{path}: {info.sample or 'its camera matrix is zero'}, so the camera is not "
            "calibrated; calibrate it, or give --focal-length"
        )
    if not (lens := lens.part(settings.source.roi or WHOLE)).fits(aspect_ratio):
        raise IcnlmError(f"{path}: {_misfit(lens, aspect_ratio)}")
    return lens, readable(path.name)


def _of_drives(drives: Sequence[Drive], aspect_ratio: float) -> tuple[Lens, str] | None:
    found: dict[Drive, tuple[Lens, str]] = {}
    for drive in drives:
        with suppress(IcnlmError):  # reading its frames names the damage
            if described := drive.lens():
                found[drive] = described[0].part(drive.settings.roi or WHOLE), described[1]
    counts = Counter(each for each in found.values() if each[0].fits(aspect_ratio))
    usual = counts.most_common(1)[0][0] if counts else None
    for drive, (lens, topic) in found.items():
        if usual is None:
            notes.warn(f"{drive.name}: {topic} is ignored: it {_misfit(lens, aspect_ratio)}")
        elif text := contradiction(lens, usual[0], None, "the commonest camera"):
            notes.warn(f"{drive.name}: {text}; a model serves one camera, so --exclude this drive")
    return usual


def _misfit(lens: Lens, aspect_ratio: float) -> str:
    return (
        f"is for frames of aspect ratio {lens.aspect_ratio:.2f}, but these have "
        f"{aspect_ratio:.2f}; calibrate the camera at the size that it records"
    )
