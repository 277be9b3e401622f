"""Everything that a user can set, stated once for the command line and the YAML file."""

import re
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeVar

from icnlm_ros.camera.encodings import check_encoding
from icnlm_ros.camera.lens import Lens
from icnlm_ros.camera.region import WHOLE, check_region
from icnlm_ros.common.steering import STEERING_UNITS
from icnlm_ros.errors import IcnlmError

_Section = TypeVar("_Section", bound="Section")
SIDES = {"right": -1, "middle": 0, "left": 1}  # of the road, with left positive as for the angles
_FOCAL_TOLERANCE = 0.05  # relative
_LONGEST_TEXT = 4096  # characters, as for a path
_NOT_TEXT = re.compile("[\0\ud800-\udc7f\udd00-\udfff]")  # characters that no file name can hold


def option(default: Any, kind: type, text: str, **rule: Any) -> Any:
    """Declare a setting. ``rule`` holds ``choices`` or ``range``, and ``many`` for a list."""
    return field(default=default, metadata={"kind": kind, "help": text, **rule})


@dataclass(frozen=True)
class Section:
    """A group of validated settings. A subclass's docstring is its heading in ``--help``."""

    def __post_init__(self) -> None:
        for setting in fields(self):
            rule, given = setting.metadata, getattr(self, setting.name)
            for value in given if rule.get("many") else [] if given is None else [given]:
                if isinstance(value, str) and (value[_LONGEST_TEXT:] or _NOT_TEXT.search(value)):
                    raise IcnlmError(
                        f"{setting.name} must be plain text of at most {_LONGEST_TEXT} characters"
                    )
                if value not in rule.get("choices", [value]):
                    choices = ", ".join(rule["choices"])
                    raise IcnlmError(f"{setting.name} must be one of {choices}, not {value!r}")
                if "range" in rule and not rule["range"][0] <= value <= rule["range"][1]:
                    low, high = rule["range"]
                    raise IcnlmError(f"{setting.name} must be from {low} to {high}, not {value}")

    def filled_from(self: _Section, other: _Section) -> _Section:
        """Return these settings, with each unset value taken from ``other``."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        return replace(other, **given)


@dataclass(frozen=True)
class SourceSettings(Section):
    """How to read a recording."""

    image_topic: str | None = option(None, str, "the camera's topic in a bag that has several")
    image_encoding: str | None = option(
        None, str, "the true encoding of a bag's raw images, if their label is wrong"
    )
    images: str | None = option(
        None,
        str,
        "the folder or column of a table's images, their key in a Donkeycar tub, or the number "
        "of a video's track",
    )
    distribution_topic: str | None = option(
        None, str, "the topic of the recorded distributions in a bag that has several"
    )
    steering: str | None = option(
        None, str, "where the steering is: TOPIC or TOPIC:FIELD in a bag, or a table's column"
    )
    speed: str | None = option(
        None, str, "where the speed is: TOPIC or TOPIC:FIELD in a bag (in m/s), or a table's column"
    )
    clock: str = option(
        "auto",
        str,
        "match a bag's topics by their header stamps, or by the times of recording",
        choices=("auto", "stamps", "recorder"),
    )
    angle_unit: str | None = option(
        None, str, "the unit of the logged steering", choices=STEERING_UNITS
    )
    positive: str | None = option(
        None, str, "the side to which a positive logged value steers", choices=("left", "right")
    )
    full_lock: float | None = option(
        None,
        float,
        "the tire angle in degrees at a normalized steering value of 1",
        range=(0.0001, 90),
    )
    steering_ratio: float | None = option(
        None, float, "the steering-wheel angle divided by the tire angle", range=(0.1, 100)
    )
    steering_zero: float = option(
        0.0, float, "the logged value that means straight ahead", range=(-1e6, 1e6)
    )
    steering_hold: bool = option(
        False, bool, "let each logged steering value stand until the next one"
    )
    steering_lag: float = option(
        0.0, float, "the seconds by which the steering is logged too late", range=(-3600, 3600)
    )
    frame_rate: float | None = option(
        None,
        float,
        "the frames per second of a recording that has no times; 20, or a tub's own, if not given",
        range=(0.1, 1000),
    )
    first_frame: int | None = option(
        None,
        int,
        "the number that a table gives to the first frame of its video",
        range=(-(2**31), 2**31),
    )
    video_start: float | None = option(
        None,
        float,
        "the time in seconds that a table gives to the first frame of its video",
        range=(-(2**31), 2**31),
    )
    roi: tuple[float, ...] = option(
        (),
        float,
        "the part of each frame that the model is given: its top, bottom, left and right edge, "
        "each from 0 to 1",
        range=(0, 1),
        many=True,
    )
    engaged: str | None = option(
        None,
        str,
        "the flag that is true while no person steers: TOPIC or TOPIC:FIELD in a bag, a table's "
        "column, or none",
    )
    start: float | None = option(
        None, float, "read each drive from so many seconds after its first frame", range=(0, 1e7)
    )
    end: float | None = option(
        None, float, "read each drive until so many seconds after its first frame", range=(0, 1e7)
    )
    spans: str | None = option(
        None, str, "read only the stretches in this CSV file, with the columns drive, start and end"
    )
    wheelbase: float | None = None  # a copy of the car's, to convert a yaw rate to an angle

    def __post_init__(self) -> None:
        super().__post_init__()
        check_encoding(self.image_encoding)
        if self.end is not None and self.end <= (self.start or 0):
            raise IcnlmError(f"end must lie after start, which is {self.start or 0:g}")
        check_region("roi", self.roi or WHOLE)


@dataclass(frozen=True)
class FilterSettings(Section):
    """Which frames and labels to use."""

    max_angle: float | None = option(
        None,
        float,
        "leave out frames that steer by more than so many degrees at the steering wheel",
        range=(1, 10**4),
    )
    min_speed: float | None = option(
        None, float, "leave out frames below this speed in m/s", range=(0, 100)
    )
    every: int | None = option(None, int, "use one frame in so many", range=(1, 1000))
    exclude: tuple[str, ...] = option(
        (),
        str,
        "the drives to leave out: names, patterns, or a file with one on each line",
        many=True,
    )
    steering_average: float | None = option(
        None,
        float,
        "average the steering with a Gaussian of so many seconds; if not given, 0.3 for a "
        "joystick or keys, and else 0",
        range=(0, 5),
    )


@dataclass(frozen=True)
class CarSettings(Section):
    """The car and its camera."""

    wheelbase: float | None = option(
        None, float, "the distance between the axles in metres", range=(0.05, 15)
    )
    camera_height: float | None = option(
        None, float, "the camera's height above the road in metres", range=(0.02, 6)
    )
    horizon: float | None = option(
        None,
        float,
        "the horizon's row divided by the image's height; estimated if not given",
        range=(0, 0.9),
    )
    focal_length: float | None = option(
        None,
        float,
        "fx in pixels divided by the image's width, for a camera with no calibration",
        range=(0.1, 20),
    )
    assume_speed: float | None = option(
        None, float, "the speed in m/s of a drive that logs none", range=(0.1, 100)
    )
    straight_ahead: float | None = option(
        None,
        float,
        "the column that the car heads for, divided by the image's width; estimated if not given",
        range=(0.05, 0.95),
    )
    camera_info: str | None = option(
        None, str, "the camera's calibration, as a YAML file of ROS, OpenCV or Kalibr"
    )
    lens: Lens | None = None  # not an option; it is read from camera_info or from a bag

    @property
    def agrees(self) -> bool:
        """Return whether ``focal_length`` matches the lens, or either of them is unset."""
        if self.lens is None or self.focal_length is None:
            return True
        return abs(self.focal_length / self.lens.focal_lengths[0] - 1) <= _FOCAL_TOLERANCE

    @property
    def heading_column(self) -> float:
        """Return the column that the car heads for, as a fraction of the image's width."""
        return self.straight_ahead or (self.lens.centre[0] if self.lens else 0.5)

    def filled_from(self, other: "CarSettings") -> "CarSettings":
        """Fill unset values from ``other``, but drop a lens that contradicts the focal length."""
        car = super().filled_from(other)
        return car if car.agrees else replace(car, lens=None, camera_info=None)


@dataclass(frozen=True)
class FitSettings(Section):
    """Fitting the head."""

    prior: str = option(
        "horseshoe",
        str,
        "the prior on the head's weights",
        choices=("horseshoe", "ridge", "regularized-horseshoe"),
    )
    method: str = option(
        "vi",
        str,
        "variational inference (vi) or Hamiltonian Monte Carlo (hmc)",
        choices=("vi", "hmc"),
    )
    factors: int = option(3, int, "for vi: the number of factors in the covariance", range=(1, 64))
    max_steps: int = option(5000, int, "for vi: give up after so many steps", range=(1, 10**7))
    chains: int = option(8, int, "for hmc: the number of chains", range=(2, 64))
    warmup: int = option(200, int, "for hmc: the number of warm-up iterations", range=(20, 10**6))
    max_draws: int = option(
        4000, int, "for hmc: give up after so many draws in each chain", range=(10, 10**6)
    )


@dataclass(frozen=True)
class TrainSettings(Section):
    """Training."""

    recipe: str = option(
        "default",
        str,
        "start from a shipped network (default), from nothing (scratch), or as in the paper",
        choices=("default", "scratch", "paper"),
    )
    side: str | None = option(
        None,
        str,
        "where to drive on a road with no centre line; if not given, as in the drives, or else "
        "right, and middle for a model car",
        choices=tuple(SIDES),
    )
    epochs: int | None = option(
        None,
        int,
        "the passes over the frames; 5 for the default recipe and 24 for the others",
        range=(1, 10**4),
    )
    batch_size: int = option(32, int, "the frames in one step of each process", range=(2, 10**4))
    learning_rate: float | None = option(
        None, float, "the learning rate, in place of the recipe's own", range=(1e-7, 1)
    )
    folds: int = option(
        3,
        int,
        "the number of parts that are held out in turn, to set the intervals and limits",
        range=(2, 20),
    )
    crop: tuple[float, ...] = option(
        (),
        float,
        "the part of each frame that the network sees: its top, bottom, left and right edge, "
        "each from 0 to 1",
        range=(0, 1),
        many=True,
    )
    false_alarms_per_hour: float = option(
        6.0,
        float,
        "the needless handovers per hour that you accept; it loosens the checks of the scene and "
        "of the car's place, and more of them in held-out driving give a warning",
        range=(0.001, 3600),
    )
    device: str = option("auto", str, "where to train", choices=("auto", "cpu", "cuda"))
    workers: int | None = option(
        None,
        int,
        "the processes that make batches; one beside a CPU, and up to 8 beside a GPU",
        range=(0, 256),
    )
    seed: int = option(0, int, "the seed of all random numbers", range=(0, 2**31))

    def __post_init__(self) -> None:
        super().__post_init__()
        check_region("crop", self.crop or WHOLE)


@dataclass(frozen=True)
class AdoptSettings(Section):
    """The adopted network."""

    input_colour: str | None = option(
        None,
        str,
        "the colours of the input; the best of the usual ones if not given",
        choices=("rgb", "bgr", "yuv", "gray"),
    )
    input_mean: tuple[float, ...] = option(
        (),
        float,
        "subtracted from pixels of 0 to 255: one value, or one for each channel",
        range=(-1e4, 1e4),
        many=True,
    )
    input_std: tuple[float, ...] = option(
        (),
        float,
        "what they are then divided by: one value or one for each channel; 255 gives inputs from "
        "0 to 1. With neither this nor a mean, the best of the usual scalings is taken",
        range=(1e-4, 1e5),
        many=True,
    )
    steering_output: str | None = option(
        None,
        str,
        "which output steers: a number, NAME or NAME:INDEX; for bins, NAME or NAME:FIRST-LAST",
    )
    features: str | None = option(
        None, str, "the tensor that holds the features; the last linear layer's input if not given"
    )
    steering_bins: tuple[float, ...] = option(
        (),
        float,
        "the angles of the first and the last bin, or of each bin, in any unit",
        range=(-1e6, 1e6),
        many=True,
    )
    fixed_input: tuple[str, ...] = option(
        (),
        str,
        "the values of each input beside the image, as NAME=0 or NAME=1,0,0",
        many=True,
    )


@dataclass(frozen=True)
class SimulationSettings(Section):
    """The simulation."""

    steering_delay: float = option(
        0.1, float, "the seconds from a frame until the tires follow", range=(0, 5)
    )
    departure_distance: float | None = option(
        None,
        float,
        "the metres from the recorded path at which the car has left its lane; the wheelbase if "
        "not given, and at most 1",
        range=(0.01, 10),
    )

    def departure_for(self, wheelbase: float) -> float:
        """Return the departure distance in metres. The default shrinks for a model car's lane."""
        return self.departure_distance or min(wheelbase, 1.0)


@dataclass(frozen=True)
class Settings:
    """All sections. An option's name is unique across them."""

    source: SourceSettings = field(default_factory=SourceSettings)
    filters: FilterSettings = field(default_factory=FilterSettings)
    car: CarSettings = field(default_factory=CarSettings)
    fit: FitSettings = field(default_factory=FitSettings)
    train: TrainSettings = field(default_factory=TrainSettings)
    adopt: AdoptSettings = field(default_factory=AdoptSettings)
    simulation: SimulationSettings = field(default_factory=SimulationSettings)

    def updated(self, **values: Any) -> "Settings":
        """Return a copy with the named options changed, whichever section they are in."""
        sections = {
            name: replace(section, **{key: values[key] for key in values.keys() & vars(section)})
            for name, section in vars(self).items()
        }
        return Settings(**sections)


SETTINGS = {
    setting.name: setting
    for section in vars(Settings()).values()
    for setting in fields(section)
    if setting.metadata
}
