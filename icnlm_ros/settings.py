"""Everything that a user can set, stated once for the command line and the YAML file."""

from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeVar

from icnlm_ros.camera.encodings import check_encoding
from icnlm_ros.camera.lens import Lens
from icnlm_ros.camera.region import WHOLE, check_region
from icnlm_ros.common.steering import STEERING_UNITS
from icnlm_ros.errors import IcnlmError

_Section = TypeVar("_Section", bound="Section")
_SAME_FOCAL_LENGTH = 0.05  # of its size


def option(default: Any, kind: type, text: str, **rule: Any) -> Any:
    """A setting. ``rule`` holds ``choices`` or ``range``, and ``many`` for a list."""
    return field(default=default, metadata={"kind": kind, "help": text, **rule})


@dataclass(frozen=True)
class Section:
    """Settings that check themselves against their rules."""

    def __post_init__(self) -> None:
        for setting in fields(self):
            rule, given = setting.metadata, getattr(self, setting.name)
            for value in given if rule.get("many") else [] if given is None else [given]:
                if value not in rule.get("choices", [value]):
                    choices = ", ".join(rule["choices"])
                    raise IcnlmError(f"{setting.name} must be one of {choices}, not {value!r}")
                if "range" in rule and not rule["range"][0] <= value <= rule["range"][1]:
                    low, high = rule["range"]
                    raise IcnlmError(f"{setting.name} must be from {low} to {high}, not {value}")

    def filled_from(self: _Section, other: _Section) -> _Section:
        """These values, and the other's where these are not set."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        return replace(other, **given)


@dataclass(frozen=True)
class SourceSettings(Section):
    """How to read a recording."""

    image_topic: str | None = option(None, str, "a bag's camera topic, if it has several")
    image_encoding: str | None = option(None, str, "what a bag's raw images hold, if mislabelled")
    images: str | None = option(None, str, "a table's image folder or column, or a tub's key")
    distribution_topic: str | None = option(None, str, "a bag's distributions, if it has several")
    steering: str | None = option(None, str, "a bag's TOPIC or TOPIC:FIELD, or a table's column")
    speed: str | None = option(None, str, "likewise for the speed; a bag's is in m/s")
    clock: str = option(
        "auto", str, "what matches a bag's topics", choices=("auto", "stamps", "recorder")
    )
    angle_unit: str | None = option(None, str, "the unit of the steering", choices=STEERING_UNITS)
    positive: str | None = option(None, str, "where positive steers", choices=("left", "right"))
    full_lock: float | None = option(
        None, float, "tire degrees at normalized 1", range=(0.0001, 90)
    )
    steering_ratio: float | None = option(None, float, "wheel angle / tire angle", range=(0.1, 100))
    steering_zero: float = option(
        0.0, float, "the logged value that means straight ahead", range=(-1e6, 1e6)
    )
    steering_hold: bool = option(False, bool, "each logged value stands until the next")
    steering_lag: float = option(
        0.0, float, "seconds by which the steering is logged too late", range=(-3600, 3600)
    )
    frame_rate: float = option(20.0, float, "Hz, where frames have no times", range=(0.1, 1000))
    first_frame: int | None = option(
        None, int, "a table's number for its video's first frame", range=(-(2**31), 2**31)
    )
    video_start: float | None = option(
        None, float, "a table's seconds at its video's first frame", range=(-(2**31), 2**31)
    )
    roi: tuple[float, ...] = option(
        (), float, "the model's view in a frame: top, bottom, left, right", range=(0, 1), many=True
    )
    wheelbase: float | None = None  # a copy of the car's, for a yaw rate

    def __post_init__(self) -> None:
        super().__post_init__()
        check_encoding(self.image_encoding)
        check_region("roi", self.roi or WHOLE)


@dataclass(frozen=True)
class FilterSettings(Section):
    """Which frames to use."""

    max_angle: float | None = option(None, float, "largest |wheel degrees|", range=(1, 10**4))
    min_speed: float | None = option(None, float, "lowest speed in m/s", range=(0, 100))
    every: int | None = option(None, int, "use every k-th frame", range=(1, 1000))
    exclude: tuple[str, ...] = option(
        (), str, "drives to leave out: a name, a pattern, or a file that lists them", many=True
    )


@dataclass(frozen=True)
class CarSettings(Section):
    """The car and its camera."""

    wheelbase: float | None = option(None, float, "in metres", range=(0.05, 15))
    camera_height: float | None = option(None, float, "metres above the road", range=(0.02, 6))
    horizon: float | None = option(
        None, float, "as a share of the height, from the top; else estimated", range=(0, 0.9)
    )
    focal_length: float | None = option(
        None, float, "as a share of the width, if there is no --camera-info", range=(0.1, 20)
    )
    assume_speed: float | None = option(
        None, float, "m/s, for a drive with no speed log", range=(0.1, 100)
    )
    straight_ahead: float | None = option(
        None,
        float,
        "the column that the car heads for, as a share; else estimated",
        range=(0.05, 0.95),
    )
    camera_info: str | None = option(None, str, "the lens, as the YAML of camera_calibration")
    lens: Lens | None = None  # no option: what that file or a bag's CameraInfo says

    @property
    def agrees(self) -> bool:
        """Whether the focal length is the lens's, where there are both."""
        if self.lens is None or self.focal_length is None:
            return True
        return abs(self.focal_length / self.lens.focal_lengths[0] - 1) <= _SAME_FOCAL_LENGTH

    def filled_from(self, other: "CarSettings") -> "CarSettings":
        """The other's lens is left out if this focal length is another."""
        car = super().filled_from(other)
        return car if car.agrees else replace(car, lens=None, camera_info=None)


@dataclass(frozen=True)
class FitSettings(Section):
    """The posterior."""

    prior: str = option(
        "horseshoe", str, "on beta", choices=("horseshoe", "ridge", "regularized-horseshoe")
    )
    method: str = option("vi", str, "of inference", choices=("vi", "hmc"))
    factors: int = option(3, int, "VI: columns of the covariance factor", range=(1, 64))
    max_steps: int = option(5000, int, "VI: give up after so many steps", range=(1, 10**7))
    chains: int = option(8, int, "HMC: chains", range=(2, 64))
    warmup: int = option(200, int, "HMC: warm-up iterations", range=(20, 10**6))
    max_draws: int = option(4000, int, "HMC: give up after so many a chain", range=(10, 10**6))


@dataclass(frozen=True)
class TrainSettings(Section):
    """The network and its calibration."""

    recipe: str = option(
        "default", str, "network and training", choices=("default", "scratch", "paper")
    )
    epochs: int | None = option(
        None, int, "passes over the frames; else the recipe's", range=(1, 10**4)
    )
    batch_size: int = option(32, int, "frames a step in each process", range=(2, 10**4))
    learning_rate: float | None = option(None, float, "overrides the recipe's", range=(1e-7, 1))
    folds: int = option(3, int, "cross-validation folds, by segment", range=(2, 20))
    crop: tuple[float, ...] = option(
        (), float, "top, bottom, left, right as shares of the frame", range=(0, 1), many=True
    )
    false_alarms_per_hour: float = option(
        6.0, float, "handovers an hour allowed on ordinary road", range=(0.001, 3600)
    )
    device: str = option("auto", str, "where to train", choices=("auto", "cpu", "cuda"))
    workers: int | None = option(
        None, int, "processes that make batches; else by the device and the cores", range=(0, 256)
    )
    seed: int = option(0, int, "of everything random", range=(0, 2**31))

    def __post_init__(self) -> None:
        super().__post_init__()
        check_region("crop", self.crop or WHOLE)


@dataclass(frozen=True)
class AdoptSettings(Section):
    """The adopted network, whose input is (pixel - mean) / std for pixels from 0 to 255."""

    input_colour: str | None = option(
        None, str, "else rgb, or gray for one channel", choices=("rgb", "bgr", "yuv", "gray")
    )
    input_mean: tuple[float, ...] = option(
        (), float, "one value, or one for each channel; else 0", range=(-1e4, 1e4), many=True
    )
    input_std: tuple[float, ...] = option(
        (), float, "likewise; else 1, and 255 gives 0 to 1", range=(1e-4, 1e5), many=True
    )
    steering_output: str | None = option(
        None, str, "NAME, NAME:INDEX or a number, of several; for bins, NAME or NAME:FIRST-LAST"
    )
    features: str | None = option(None, str, "a tensor; else the last linear layer's input")
    steering_bins: tuple[float, ...] = option(
        (), float, "the angles of the first and last bin, or of each", range=(-1e6, 1e6), many=True
    )


@dataclass(frozen=True)
class SimulationSettings(Section):
    """The simulation."""

    steering_delay: float = option(0.1, float, "seconds from a frame to the tires", range=(0, 5))
    departure_distance: float = option(
        1.0, float, "metres off the recorded path that count as a departure", range=(0.01, 10)
    )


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
        """These settings with some changed, each by its own name."""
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
