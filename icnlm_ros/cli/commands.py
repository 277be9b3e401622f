"""The entry point of ``icnlm``. It runs the vehicle's commands, and loads the others on demand."""

import errno
import io
import json
import logging
import os
import re
import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from icnlm_ros.backends.selection import open_tensorrt, without_tensorrt
from icnlm_ros.cli.arguments import make_parser
from icnlm_ros.cli.outputs import reserved_outputs
from icnlm_ros.common.names import readable
from icnlm_ros.common.units import degrees_of
from icnlm_ros.errors import IcnlmError, needs_extra, one_line
from icnlm_ros.model.folder import is_model, load_model
from icnlm_ros.model.model import NO_FORECAST
from icnlm_ros.model.weights_in_words import weights_in_words
from icnlm_ros.prediction import NEVER_TRUSTED, FrameStatus, Prediction
from icnlm_ros.predictor import Predictor

_FULL = "free some space, or put --out and --cache on another disk"
_LOCKED = "name a place that you may write to, as --out and --cache"
_SMALLER = (
    "close other programs, name fewer drives, or in training lower --batch-size and --workers"
)
_REMEDIES = {errno.ENOMEM: _SMALLER, errno.ENOSPC: _FULL, errno.EDQUOT: _FULL, errno.EROFS: _LOCKED}
_NO_MEMORY = "out of memory|can't allocate memory|not enough memory|bad_alloc"
_CAR_UNITS = {
    "wheelbase": "m",
    "camera_height": "m",
    "horizon": "of the height",
    "focal_length": "of the width",
    "assume_speed": "m/s",
    "straight_ahead": "of the width",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a file's name need not be UTF-8
    arguments = make_parser().parse_args(argv)
    log, handler = logging.getLogger("icnlm_ros"), logging.StreamHandler()
    handler.setFormatter(_Formatter())
    log.addHandler(handler)
    log.setLevel(logging.INFO if os.environ.get("RANK", "0") == "0" else logging.ERROR)
    try:
        return _run(arguments) or 0
    except IcnlmError as error:
        log.error("%s", error)
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        remedy = _REMEDIES.get(error.errno or 0, "mend that, and run the command again")
        log.error("%s; %s", one_line(error), remedy)
    except (MemoryError, RuntimeError) as error:  # torch has no MemoryError
        if isinstance(error, RuntimeError) and not re.search(_NO_MEMORY, str(error)):
            raise
        log.error("out of memory; %s", _SMALLER)
    except KeyboardInterrupt:
        log.error("interrupted; the same command goes on from what was saved")
        return 130
    finally:
        log.removeHandler(handler)
    return 1


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        label = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        return label + record.getMessage()


def _run(arguments: Namespace) -> int | None:
    if arguments.command == "predict":
        _predict(arguments)
    elif arguments.command == "engine":
        model = load_model(arguments.model)
        try:
            open_tensorrt(model, arguments.model, arguments.precision, rebuild=True).close()
        except IcnlmError as error:
            raise without_tensorrt(error) from error
    elif arguments.command == "info" and is_model(arguments.path):
        _describe_model(arguments.path)
    else:
        extra = "training" if arguments.command in ("train", "compare") else "offline"
        with needs_extra(extra, f"icnlm {arguments.command}"), reserved_outputs(arguments):
            from icnlm_ros.training.commands import handlers

            code: int | None = getattr(handlers, arguments.command.replace("-", "_"))(arguments)
            return code
    return None


def _predict(arguments: Namespace) -> None:
    """Print a line for every image, and then fail if any image could not be read."""
    unreadable = []
    with Predictor(
        arguments.model,
        backend=arguments.backend,
        precision=arguments.precision,
        levels=arguments.levels,
        steering_ratio=arguments.steering_ratio,
        frozen_repeats=0,  # the images are no sequence
        roi=arguments.roi,
    ) as predictor:
        for path in arguments.images:
            prediction = predictor.predict(path)
            if arguments.json:
                print(json.dumps({"image": readable(str(path)), **prediction.to_dict()}))
            else:
                print(f"{path}: {_in_words(prediction)}")
            if prediction.status == FrameStatus.UNDECODABLE:
                unreadable.append(f"{path}: {prediction.detail}")
    if unreadable:
        others = f" (and {len(unreadable) - 1} more)" if len(unreadable) > 1 else ""
        raise IcnlmError(f"{unreadable[0]}{others}; name whole JPEG or PNG files")


def _in_words(prediction: Prediction) -> str:
    if prediction.status != FrameStatus.OK:
        return f"no distribution, {prediction.detail}"
    level, lower, upper = min(prediction.intervals, key=lambda each: abs(each.level - 0.9))
    variance = f"variance {prediction.variance / prediction.variance_limit:.2f} of its limit"
    if prediction.variance_limit <= NEVER_TRUSTED:
        variance = "the model always asks for a handover"
    return (
        f"tire angle {prediction.mean:+.4f} rad, {level:.0%} in {lower:+.4f} to {upper:+.4f} rad, "
        f"{variance}, novelty {prediction.novelty:.2f} of its limit"
    )


def _describe_model(folder: Path) -> None:
    model = load_model(folder)
    provenance, view = model.provenance, model.preprocessing
    posterior, validation = model.diagnostics["posterior"], model.diagnostics["cross_validation"]
    car = [
        f"{name} {value:g} {own}"
        for name, own in _CAR_UNITS.items()
        if (value := getattr(model.car, name)) is not None
    ]
    unit = degrees_of(model.steering_ratio)
    fit = (
        f"{posterior['prior']} by {posterior['method']}, "
        f"{'converged' if posterior['converged'] else 'NOT converged'}"
    )
    weights = weights_in_words(model)
    judged = "on rendered roads" if model.uncalibrated else "on held-out driving"
    lines = [
        f"model {model.model_id}: recipe {provenance.recipe}, seed {provenance.seed}",
        provenance.origin(),
        *(
            f"calibrated on {each.data}: offset {each.offset:+.2f} {unit}, gain {each.gain:.2f}"
            for each in filter(None, [provenance.calibration])
        ),
        *(
            f"it predicts the steering's average over {seconds:g} s"
            for seconds in filter(None, [model.steering_average])
        ),
        f"camera: aspect ratio {view.aspect_ratio:.3f}; input {view.width}x{view.height}",
        f"steering ratio: {model.steering_ratio:g}",
        f"car: {', '.join(car) or 'not stated'}",
        *([f"lens, from {model.car.camera_info}: {model.car.lens}"] if model.car.lens else []),
        f"posterior: {'none yet' if posterior['method'] == 'none' else fit}",
        *(["its weights, with their 95% intervals:"] if weights else []),
        *(f"  {each}" for each in weights),
        "forecast: at {} m ahead".format(
            ", ".join(f"{each:.3g}" for each in model.forecast.distances)
        )
        if model.forecast
        else NO_FORECAST,
        *(provenance.steering_back.describe(unit) if provenance.steering_back else []),
        f"variance limit: {model.variance_limit.describe(unit)}",
        f"limit at a known speed: a standard deviation of {model.variance_limit.lateral:.2f} m/s^2 "
        "sideways",
        f"usual speed: {model.usual_speed:.3g} m/s"
        if model.usual_speed
        else "usual speed: unknown",
        f"{judged}: mean error {validation['mae']:.2f} {unit}, "
        f"and the 90% intervals hold {validation['coverage_90']:.1%} of the true angles",
        *(f"warning: {warning}" for warning in model.warnings()),
    ]
    print("\n  ".join(lines))
