"""The frames that a model is fitted on."""

import copy
from collections import Counter
from dataclasses import asdict, replace

import numpy as np

from icnlm_ros.camera import image_statistics
from icnlm_ros.common.names import all_readable
from icnlm_ros.common.units import Array
from icnlm_ros.model.provenance import DataRecord
from icnlm_ros.prediction import FrameStatus, status_text
from icnlm_ros.settings import FilterSettings
from icnlm_ros.training.common import notes
from icnlm_ros.training.common.text import counted
from icnlm_ros.training.data.drives.signals.conversion import DEFAULT_STEERING_RATIO
from icnlm_ros.training.data.frames.cache import CachedDrive
from icnlm_ros.training.data.frames.filters import (
    USUAL_MAX_ANGLE,
    drop,
    select_frames,
    with_usual_angle,
)
from icnlm_ros.training.data.frames.overlap import fingerprint
from icnlm_ros.training.data.frames.stick import averaged, choose_average

_PROBES = np.array([0.02, 0.35, 0.65, 0.98])  # quantiles of the angle; errors show most in bends
_STRETCH = 1200  # frames


class TrainingSet:
    """The good, labelled frames of several drives, as one run of rows.

    ``angles`` are wheel degrees at ``steering_ratio``, the ratio of the car with the most frames.
    Other cars' angles are scaled to it, so that a tire angle has one label in all of them.
    ``sharper_angles`` are the same labels with half of the average, if they are a stick's.
    """

    def __init__(
        self,
        drives: list[CachedDrive],
        filters: FilterSettings,
        usual_ratio: float = DEFAULT_STEERING_RATIO,
        usual_angle: float = USUAL_MAX_ANGLE,
    ) -> None:
        self.drives = drives
        self.preprocessing = drives[0].preprocessing
        self.steering_ratio = _main_ratio(drives, usual_ratio)
        wheels = [drive.angles * drive.vehicle.to_wheel(self.steering_ratio) for drive in drives]
        seconds = choose_average(
            filters.steering_average,
            (
                (each / self.steering_ratio, d.stamps)
                for each, d in zip(wheels, drives, strict=True)
            ),
        )
        wheels, sharper = (
            [averaged(each, d.stamps, width) for each, d in zip(wheels, drives, strict=True)]
            for width in (seconds, seconds / 2)
        )
        self._filters = filters = with_usual_angle(
            replace(filters, steering_average=seconds), usual_angle, np.concatenate(wheels)
        )
        parts = []
        for number, (drive, wheel) in enumerate(zip(drives, wheels, strict=True)):
            keep = select_frames(drive.name, wheel, drive.speeds, filters, drive.takeovers)
            for status in np.unique(drive.status[drive.status > FrameStatus.OK]):
                drop(keep, status_text(status), drive.status == status)
            factor = self.steering_ratio / (drive.vehicle.steering_ratio or self.steering_ratio)
            places = np.full(len(keep), number), drive.rows, drive.stamps
            labels = factor * wheel, factor * sharper[number], drive.speeds, drive.takeovers
            parts.append([each[keep] for each in (*places, *labels)])
        columns = list(map(np.concatenate, zip(*parts, strict=True)))
        self.drive_numbers, self._rows, self.stamps = columns[:3]
        self.angles, self.sharper_angles, self.speeds, self.takeovers = columns[3:]

    def __len__(self) -> int:
        return len(self.angles)

    def only(self, rows: Array) -> "TrainingSet":
        part = copy.copy(self)
        for name, column in vars(self).items():
            if isinstance(column, np.ndarray):
                setattr(part, name, column[rows])
        return part

    def thinned(self, most: int) -> "TrainingSet":
        """Keep about ``most`` frames, in unbroken stretches from all over the drives."""
        if len(self) <= most:
            return self
        stretches = np.arange(len(self)) // _STRETCH
        kept = stretches * most // len(self) != (stretches + 1) * most // len(self)
        notes.drop_frames(f"beyond the {most} that are enough", int((~kept).sum()))
        return self.only(kept)

    def images(self, indices: Array) -> Array:
        """Return a copy of these rows' inputs to the network, as (n, height, width, 3)."""
        return np.ascontiguousarray(self.without_surround(self.surrounded_images(indices)))

    def without_surround(self, images: Array) -> Array:
        """Return the middle of surrounded images, which is the network's input."""
        columns = (images.shape[2] - self.preprocessing.width) // 2
        return images[:, :, columns : columns + self.preprocessing.width]

    def surrounded_images(self, indices: Array) -> Array:
        """Return a copy of these rows' cached images, which may show more at both sides."""
        places = zip(
            self.drive_numbers[indices].tolist(), self._rows[indices].tolist(), strict=True
        )
        return np.array([self.drives[number].images[row] for number, row in places])

    def glances(self, indices: Array) -> Array:
        """Return what the head reads of these rows, which must be in increasing order."""
        return self._statistics(indices, 0, image_statistics.READ.stop)

    def image_stats(self, indices: Array) -> Array:
        """Return what the checks read of these rows, which must be in increasing order."""
        return self._statistics(indices, 1, image_statistics.LENGTH)

    def _statistics(self, indices: Array, kind: int, length: int) -> Array:
        numbers, starts = np.unique(self.drive_numbers[indices], return_index=True)
        found = np.empty((len(indices), length), np.float32)
        parts = (np.split(each, starts[1:]) for each in (self._rows[indices], found))
        for number, rows, part in zip(numbers, *parts, strict=True):
            part[:] = self.drives[number].statistics[kind][rows]
        return found

    def probe_images(self) -> Array:
        """Return the few images that a model stores to verify a backend with."""
        return self.images(np.argsort(self.angles)[(_PROBES * len(self)).astype(int)])

    def describe(self) -> DataRecord:
        """Return the model's record of these drives, with the notes that were collected so far."""
        counts = np.bincount(self.drive_numbers, minlength=len(self.drives)).tolist()
        return DataRecord(
            filters=all_readable(asdict(self._filters)),
            frames=len(self),
            rendered=any(drive.rendered for drive in self.drives),
            steering_ratio_assumed=not any(d.vehicle.steering_ratio for d in self.drives),
            **notes.current().to_dict(),
            drives=[
                {"name": drive.name, "frames": count, **fingerprint(drive.angles, len(self))}
                for drive, count in zip(self.drives, counts, strict=True)
                if count
            ],
        )


def _main_ratio(drives: list[CachedDrive], usual: float) -> float:
    frames: Counter[float] = Counter()
    for drive in drives:
        if drive.vehicle.steering_ratio:
            frames[drive.vehicle.steering_ratio] += len(drive.stamps)
    ratio = frames.most_common(1)[0][0] if frames else usual
    if unknown := [drive.name for drive in drives if not drive.vehicle.steering_ratio]:
        notes.warn(
            f"no steering ratio is stated for {counted(len(unknown), 'drive')} (first "
            f"{unknown[0]}), so {ratio:g} is assumed; give the car's with --steering-ratio"
        )
    return ratio
