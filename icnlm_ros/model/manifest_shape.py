"""The keys that a manifest must have, and the types of their values.

A shape is a ``_Kind``, a list of one shape, or a dict of shapes. In a dict, a key that ends in
``?`` is optional because some release did not write it, and ``*`` stands for all other keys.
The sections that affect a prediction only have to exist, since ``model_id`` guards their content.
"""

import sys
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from icnlm_ros.model.steering_back import Answer, SteeringBack


class _Kind(NamedTuple):
    name: str
    fits: Callable[[Any], bool]

    def or_null(self) -> "_Kind":
        return _Kind(f"{self.name} or null", lambda value: value is None or self.fits(value))


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= sys.float_info.max


def _numbers(*lengths: int) -> _Kind:
    def fits(value: Any) -> bool:
        return isinstance(value, list) and len(value) in lengths and all(map(_is_number, value))

    return _Kind(f"a list of {max(lengths)} numbers", fits)


TEXT = _Kind("text", lambda value: isinstance(value, str))
FLAG = _Kind("true or false", lambda value: isinstance(value, bool))
COUNT = _Kind("a whole number", lambda value: type(value) is int and value >= 0)
NUMBER = _Kind("a number", _is_number)
POSITIVE = _Kind("a positive number", lambda value: _is_number(value) and value > 0)
ANYTHING = _Kind("anything", lambda _: True)

_DRIVE = {
    "name": TEXT,
    "frames": COUNT,
    "signature": _numbers(0, 12),
    "digest?": TEXT,
    "marks?": [_numbers(24)],
}
_DATA = {
    "filters": {
        "max_angle": NUMBER.or_null(),
        "min_speed": NUMBER.or_null(),
        "every": COUNT.or_null(),
        "exclude": [TEXT],
        "steering_average?": NUMBER.or_null(),
    },
    "frames": COUNT,
    "rendered": FLAG,
    "steering_ratio_assumed": FLAG,
    "dropped_frames": {"*": COUNT},
    "skipped_drives": {"*": TEXT},
    "warnings": [TEXT],
    "drives": [_DRIVE],
}
_SCORES = {
    "frames": COUNT,
    "blocks": COUNT,
    **dict.fromkeys(("mae", "crps", "always_straight_mae"), NUMBER),
    **dict.fromkeys(("within_6_deg_percent", "within_2_deg_percent"), NUMBER),
    **dict.fromkeys(("coverage_50", "coverage_90", "coverage_95", "coverage_99"), NUMBER),
    **dict.fromkeys(("mse", "log_score", "width_90", "margin_gap"), NUMBER.or_null()),
    **dict.fromkeys(("mae_ratio", "error_auroc", "caught_at_5_percent?"), NUMBER.or_null()),
    "error_bars": {"*": _numbers(2)},
}
_POSTERIOR = {
    "prior": TEXT,
    "method": TEXT,
    "converged": FLAG,
    "seconds": NUMBER,
    "warning?": TEXT,
    "features_explain?": NUMBER,
    "steps?": COUNT,
    "elbo?": NUMBER.or_null(),
}
_TRAINING = {
    **_DATA,
    "recipe": TEXT,
    "seed": COUNT,
    "false_alarms_per_hour": POSITIVE,
    "unfit?": [TEXT],
    "steering_back?": dict.fromkeys(SteeringBack._fields, dict.fromkeys(Answer._fields, NUMBER)),
    "untaught?": FLAG,
    "init?": TEXT,
    "earlier_drives?": [_DRIVE],
    "calibration?": {
        **_DATA,
        "from": TEXT,
        "offset": NUMBER,
        "gain": NUMBER,
        "before": _SCORES,
        "after": _SCORES,
        "earlier_drives?": [_DRIVE],
    },
}
_TRAINED = {
    "epochs": COUNT,
    "batch_size": COUNT,
    "learning_rate": NUMBER,
    "folds": COUNT,
    "crop": _numbers(4),
    "device": TEXT,
    "rendered_share?": NUMBER,
    "starter?": FLAG,
}
_ADOPTED = {"network": {"file": TEXT, "input": TEXT, "alone": {}, "warnings": [TEXT]}}
_FORMAT_1 = ("preprocessing", "units", "recalibration", "limits")
_FORMAT_4 = ("preprocessing", "units", "limits", "car", "checks", "head", "forecast")
# For each format, the keys that affect a prediction, in the order that is hashed into ``model_id``.
IDENTIFYING = {
    1: _FORMAT_1,
    2: (*_FORMAT_1, "car", "sequence", "checks"),
    3: (*_FORMAT_1, "car", "sequence", "checks", "reading"),
    4: _FORMAT_4,
    5: _FORMAT_4,
}
_ANY_FORMAT = {
    "model_id": TEXT,
    "written_by": TEXT,
    "checksums": {"*": TEXT},
    "diagnostics": {
        "posterior": _POSTERIOR,
        "cross_validation": _SCORES,
        "warnings": [TEXT],
        "unfit?": [TEXT],
    },
    "training": _TRAINING,
}


def check_manifest(manifest: Mapping[str, Any]) -> None:
    """Raise a ValueError that names the first part which is missing or of the wrong type."""
    _check(manifest, dict.fromkeys(IDENTIFYING[manifest["format_version"]], ANYTHING) | _ANY_FORMAT)
    training = manifest["training"]
    _check(training, _ADOPTED if "network" in training else _TRAINED, "training")


def _check(value: Any, shape: Any, place: str = "") -> None:
    if isinstance(shape, _Kind):
        if not shape.fits(value):
            raise ValueError(f"{place} is not {shape.name}")
    elif not isinstance(value, type(shape)):
        raise ValueError(f"{place} is not a {'list' if isinstance(shape, list) else 'section'}")
    elif isinstance(shape, list):
        for index, item in enumerate(value):
            _check(item, shape[0], f"{place}[{index}]")
    else:
        prefix, others = place and f"{place}.", shape.get("*", ANYTHING)
        for key in shape:
            if not key.endswith(("?", "*")) and key not in value:
                raise ValueError(f"{prefix}{key} is missing")
        for key, item in value.items():
            _check(item, shape.get(key, shape.get(f"{key}?", others)), prefix + ascii(key)[1:-1])
