"""What a manifest must hold. A key that is optional here is one that some release did not write.

What bears on a prediction only has to be there, since ``model_id`` guards its content.
"""

from collections.abc import Mapping
from typing import Any

from icnlm_ros.common.json_shape import (
    ANYTHING,
    COUNT,
    FLAG,
    NUMBER,
    POSITIVE,
    TEXT,
    check_shape,
    numbers,
)

_DRIVE = {
    "name": TEXT,
    "frames": COUNT,
    "signature": numbers(0, 12),
    "digest?": TEXT,
    "marks?": [numbers(24)],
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
    "error_bars": {"*": numbers(2)},
}
_POSTERIOR = {
    "prior": TEXT,
    "method": TEXT,
    "converged": FLAG,
    "seconds": NUMBER,
    "warning?": TEXT,
    "steps?": COUNT,
    "elbo?": NUMBER.or_null(),
}
_TRAINING = {
    **_DATA,
    "recipe": TEXT,
    "seed": COUNT,
    "false_alarms_per_hour": POSITIVE,
    "unfit?": [TEXT],
    "init?": TEXT,
    "earlier_drives?": [_DRIVE],
    "calibration?": {
        **_DATA,
        "from": TEXT,
        "offset": NUMBER,
        "gain": NUMBER,
        "before": _SCORES,
        "after": _SCORES,
    },
}
_TRAINED = {
    "epochs": COUNT,
    "batch_size": COUNT,
    "learning_rate": NUMBER,
    "folds": COUNT,
    "crop": numbers(4),
    "device": TEXT,
    "rendered_share?": NUMBER,
    "starter?": FLAG,
}
_ADOPTED = {"network": {"file": TEXT, "input": TEXT, "alone": {}, "warnings": [TEXT]}}
_FORMAT_1 = ("preprocessing", "units", "recalibration", "limits")
# For each format, the keys that bear on a prediction, in the order that gives ``model_id``.
IDENTIFYING = {
    1: _FORMAT_1,
    2: (*_FORMAT_1, "car", "sequence", "checks"),
    3: (*_FORMAT_1, "car", "sequence", "checks", "reading"),
    4: ("preprocessing", "units", "limits", "car", "checks", "head", "forecast"),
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
    """Raises a ValueError that names the part which is missing or of the wrong type."""
    check_shape(manifest, dict.fromkeys(IDENTIFYING[manifest["format_version"]], ANYTHING))
    check_shape(manifest, _ANY_FORMAT)
    training = manifest["training"]
    check_shape(training, _ADOPTED if "network" in training else _TRAINED, "training")
