"""What a model has learned from, and how. It is the manifest's ``training`` section."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

from icnlm_ros.model.steering_back import SteeringBack

ADOPTED = "adopted"  # in the place of a recipe's name, for a network that was made elsewhere

_OPTIONAL = ("starter", "untaught", "init", "earlier_drives", "network", "calibration", "unfit")
Json = Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class DataRecord:
    """The drives that one command has used. Each has a name and a fingerprint."""

    filters: Json
    steering_ratio_assumed: bool
    frames: int = 0
    rendered: bool = False
    dropped_frames: Mapping[str, int] = field(default_factory=dict)
    skipped_drives: Mapping[str, str] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    drives: Sequence[Json] = ()

    def __str__(self) -> str:
        return f"{self.frames} {'rendered ' * self.rendered}frames of {len(self.drives)} drives"


@dataclass(frozen=True, kw_only=True)
class CalibrationRecord:
    """The last calibration: new angle = offset + gain x old, and the scores before and after."""

    data: DataRecord
    source: str  # the model's id before
    offset: float
    gain: float
    before: Json
    after: Json
    earlier_drives: Sequence[Json] = ()  # of the calibrations before it


@dataclass(frozen=True, kw_only=True)
class AdoptionRecord:
    """An adopted network. Any warning about it makes the model unfit."""

    file: str
    input: str
    alone: Mapping[str, float]  # its scores without the head
    warnings: Sequence[str]
    settings: Json


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """How a model was made. ``settings`` holds the options that have no field of their own."""

    recipe: str
    seed: int
    false_alarms_per_hour: float
    data: DataRecord
    settings: Json = field(default_factory=dict)
    starter: bool = False
    view: Json | None = None  # of the base network that it began with
    rendered_share: float = 0.0
    steering_back: SteeringBack | None = None  # measured if training knew the geometry
    untaught: bool = False  # it has learned no way back, by a recipe or a car that has none
    init: str | None = None  # the id of the model that training went on from
    earlier_drives: Sequence[Json] = ()  # of that model
    network: AdoptionRecord | None = None
    calibration: CalibrationRecord | None = None
    unfit: Sequence[str] = ()

    @property
    def uncalibrated(self) -> bool:
        """Whether it is a starter model that has seen no drive yet."""
        return self.starter and self.calibration is None

    @property
    def steps(self) -> list[DataRecord]:
        """The data of training, and of the last calibration."""
        return [self.data, *([self.calibration.data] if self.calibration else [])]

    @property
    def training_drives(self) -> list[Json]:
        """Every drive that the network has trained on."""
        return [*self.data.drives, *self.earlier_drives]

    @property
    def calibration_drives(self) -> list[Json]:
        """Every drive of every calibration."""
        last = self.calibration
        return [*last.data.drives, *last.earlier_drives] if last else []

    def calibrated(self, record: CalibrationRecord) -> "Provenance":
        """Add a calibration. A steering ratio that was given for it is no longer assumed."""
        data = replace(
            self.data,
            rendered=self.data.rendered or record.data.rendered,
            steering_ratio_assumed=self.data.steering_ratio_assumed
            and record.data.steering_ratio_assumed,
        )
        return replace(self, data=data, calibration=record)

    def origin(self) -> str:
        """Say in words where the network comes from."""
        if self.starter:
            return "a starter model, from rendered roads alone"
        if self.network:
            return f"{self.network.file}, adopted on {self.data}"
        base = f", from a base network and with {self.rendered_share:.0%} of rendered roads"
        return f"trained on {self.data}{base if self.view else ''}"

    def to_json(self) -> dict[str, Any]:
        """Return the manifest's section, without the parts that do not apply."""
        stored = asdict(self)
        if answers := stored.pop("steering_back"):
            stored["steering_back"] = answers.to_json()
        if self.calibration:
            stored["calibration"]["from"] = stored["calibration"].pop("source")
        for section in filter(None, [stored, stored["calibration"], stored["network"]]):
            section |= section.pop("data", {}) | section.pop("settings", {})
        return {key: value for key, value in stored.items() if value or key not in _OPTIONAL}

    @classmethod
    def from_json(cls, stored: Json) -> "Provenance":
        """Read the section from a manifest of any format."""
        data, rest = _split(DataRecord, stored)
        own, settings = _split(cls, rest)
        if found := own.get("calibration"):
            own["calibration"] = CalibrationRecord(
                data=DataRecord(**_split(DataRecord, found)[0]),
                source=found["from"],
                **_split(CalibrationRecord, found)[0],
            )
        if found := own.get("steering_back"):
            own["steering_back"] = SteeringBack.from_json(found)
        if found := own.get("network"):
            known, options = _split(AdoptionRecord, found)
            own["network"] = AdoptionRecord(**known, settings=options)
        return cls(**own, data=DataRecord(**data), settings=settings)


def _split(record: Any, stored: Json) -> tuple[dict[str, Any], dict[str, Any]]:
    """Split the items into those that are fields of this dataclass, and the others."""
    own = {each.name: stored[each.name] for each in fields(record) if each.name in stored}
    return own, {key: value for key, value in stored.items() if key not in own}
