"""A function for each offline command. Each imports only what it needs, since torch is slow."""

import logging
import os
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from icnlm_ros.camera.intake import FROZEN_REPEATS
from icnlm_ros.common.destinations import check_folder
from icnlm_ros.common.units import degrees_of
from icnlm_ros.errors import IcnlmError, needs_extra
from icnlm_ros.model.folder import is_model, load_model
from icnlm_ros.model.regression_head import LEVEL, SLOPES
from icnlm_ros.model.weights_in_words import weights_in_words
from icnlm_ros.pipeline import Pipeline
from icnlm_ros.settings import SETTINGS, Settings
from icnlm_ros.training.common import notes
from icnlm_ros.training.common.settings_file import read_config
from icnlm_ros.training.common.text import handovers_in_words
from icnlm_ros.training.evaluation.verdict import verdict

if TYPE_CHECKING:
    from icnlm_ros.training.data.drives.drive import Drive

_log = logging.getLogger(__name__)


def _settings(arguments: Namespace) -> Settings:
    """Merge the defaults, the settings file and the command line, in rising priority."""
    values = read_config(arguments.config) if arguments.config else {}
    for name, value in vars(arguments).items():
        if name in SETTINGS and value is not None:
            values[name] = tuple(value) if isinstance(value, list) else value
    return Settings().updated(**values)


def _cache(arguments: Namespace) -> Path:
    from icnlm_ros.training.data.frames.cache import default_cache

    cache: Path = arguments.cache or default_cache()
    check_folder(cache, "choose another --cache")
    return cache


def _cache_beside_model(arguments: Namespace) -> Path:
    """Return the cache, and refuse one inside the new model's folder."""
    cache, out = _cache(arguments), Path(os.path.realpath(arguments.out))
    if cache.resolve().is_relative_to(out) and not is_model(out):
        raise IcnlmError(f"{cache}: lies in the model's folder; choose another --cache")
    return cache


def _unit(model: Path) -> str:
    return degrees_of(load_model(model).steering_ratio)


def _announce(model: Path) -> None:
    print(f"model: {model}", verdict(load_model(model), model), sep="\n")


def train(arguments: Namespace) -> None:
    settings, out, cache = _settings(arguments), arguments.out, _cache_beside_model(arguments)
    if bool(arguments.data) == bool(arguments.frame_size):
        raise IcnlmError(
            "name either drives to train on, or --frame-size WIDTH HEIGHT for a starter model"
        )
    if arguments.data:
        from icnlm_ros.training.commands.train import train_model

        if not train_model(arguments.data, out, settings, cache, arguments.init):
            return
    elif arguments.init:
        raise IcnlmError(
            "--init needs drives to go on with; name some in the place of --frame-size"
        )
    else:
        from icnlm_ros.training.commands.starter import make_starter

        make_starter(arguments.frame_size, out, settings, cache)
    _announce(out)


def adopt(arguments: Namespace) -> None:
    from icnlm_ros.training.commands.adopt import adopt_network

    settings, out, cache = _settings(arguments), arguments.out, _cache_beside_model(arguments)
    found = adopt_network(arguments.network, arguments.data, out, settings, cache)
    alone, ours, unit = found["network_alone"], found["cross_validation"], _unit(out)
    print(f"{unit} = {alone['gain']:.4g} x the network's output {alone['offset']:+.2f}")
    print(
        f"mean error on held-out driving, in {unit}: {alone['mae']:.2f} "
        f"for the network alone, and {ours['mae']:.2f} for the model"
    )
    _announce(out)


def calibrate(arguments: Namespace) -> None:
    from icnlm_ros.training.commands.calibrate import calibrate_model

    settings, out, cache = _settings(arguments), arguments.out, _cache_beside_model(arguments)
    found = calibrate_model(arguments.model, arguments.data, out, settings, cache)
    unit = _unit(out)
    print(
        f"the predicted steering is now multiplied by {found.gain:.2f}, "
        f"and moved by {found.offset:+.2f} {unit}"
    )
    words = weights_in_words(load_model(out))
    print("with 95% intervals:", *words[: LEVEL + 1], *words[SLOPES.stop :], sep="\n  ")
    print(f"{'on ' + str(found.after['frames']) + ' held-out frames':36}{'before':>8}{'after':>8}")
    for label, key, style in (
        (f"mean error, {unit}", "mae", ".2f"),
        (f"CRPS, {unit}", "crps", ".2f"),
        (f"bias, {unit}", "bias", "+.2f"),
        ("true angles in the 90% intervals", "coverage_90", ".1%"),
        ("novel-scene and camera handovers", "novelty_handovers", "d"),
    ):
        cells = (format(each[key], style).rjust(8) for each in (found.before, found.after))
        print(f"{label:36}", *cells, sep="")
    _announce(out)


def fit(arguments: Namespace) -> None:
    from icnlm_ros.training.commands.refit import fit_features, refit_model
    from icnlm_ros.training.data.frames.cache import default_cache

    settings, source = _settings(arguments), arguments.source
    out, plot = arguments.out, arguments.plot
    if not source.is_dir():
        fit_features(source, out, settings, plot)
        return
    if (model := load_model(source)).uncalibrated:
        if plot or settings.fit != Settings().fit:
            raise IcnlmError(
                f"{source}: a starter model keeps no frames to fit a posterior on; leave out the "
                "options, or give them to `icnlm calibrate`"
            )
        with needs_extra("training", "renewing a starter model"):
            from icnlm_ros.training.commands.starter import renew_starter
        renew_starter(model, out, default_cache())
    else:
        refit_model(model, source, out, settings, plot)
    _announce(out)


def evaluate(arguments: Namespace) -> int:
    from icnlm_ros.training.commands.evaluate import run_evaluate

    return run_evaluate(arguments, _settings(arguments), _cache(arguments))


def simulate(arguments: Namespace) -> None:
    from icnlm_ros.training.data.replay.parameter_file import read_parameters
    from icnlm_ros.training.evaluation.video import open_video
    from icnlm_ros.training.simulator.report import headline
    from icnlm_ros.training.simulator.simulate import simulate as drive

    settings, video_path = _settings(arguments), arguments.video
    parameters = arguments.params and read_parameters(arguments.params, arguments.namespace)
    pipeline = Pipeline(
        arguments.model,
        backend=arguments.backend,
        precision=arguments.precision,
        frozen_repeats=FROZEN_REPEATS,
    )
    with open_video(video_path, pipeline.model) as video:
        results = drive(pipeline, arguments.data, settings, arguments.out, video, parameters)
    kind, handovers = "rendered" if results["rendered"] else "recorded", results["supervisor"]
    print(f"{results['seconds']:.0f} s along {kind} drives; {handovers_in_words(handovers)}")
    print(headline(results))
    print(f"report: {arguments.out / 'report.html'}")
    if video_path:
        print(f"video: {video_path}")
    print("verdict:", *results["verdict"], sep="\n  ")


def compare(arguments: Namespace) -> None:
    from icnlm_ros.training.commands.compare import compare as study

    settings = _settings(arguments)
    results = study(arguments.train, arguments.test, arguments.out, settings, _cache(arguments))
    columns = {
        "mae": "MAE, deg",
        "mse": "MSE, deg^2",
        "crps": "CRPS, deg",
        "coverage_90": "90% covers",
        "error_auroc": "AUROC",
        "milliseconds_per_frame": "ms a frame",
    }
    print(f"{'':44}", *(f"{title:>11}" for title in columns.values()))
    for name, row in results["models"].items():
        cells = ("-" if row.get(column) is None else f"{row[column]:.2f}" for column in columns)
        print(f"{name:44}", *(f"{cell:>11}" for cell in cells))
    print(f"report: {arguments.out / 'report.html'}")


def to_bag(arguments: Namespace) -> None:
    from icnlm_ros.training.data.frames.loading import choose_drives
    from icnlm_ros.training.data.replay.to_bag import write_bag
    from icnlm_ros.training.data.survey.lenses import known_lens

    settings = _settings(arguments)
    drives = choose_drives(arguments.data, settings)
    frames = write_bag(drives, arguments.out, arguments.image_format, known_lens(settings, drives))
    print(f"bag: {arguments.out} ({frames} frames)")


def render(arguments: Namespace) -> None:
    from icnlm_ros.training.commands.render import render_laps

    given = arguments.track, arguments.seconds, arguments.frame_size
    render_laps(arguments.out, *given, _settings(arguments))
    print(f"rendered drives: {arguments.out}")


def info(arguments: Namespace) -> None:
    from icnlm_ros.training.data.drives.describe import describe_drive, describe_recordings
    from icnlm_ros.training.data.frames.filters import skip_if_damaged
    from icnlm_ros.training.data.frames.loading import choose_drives
    from icnlm_ros.training.data.label_check import turning, verdicts
    from icnlm_ros.training.data.survey.car import pairs_wanted, survey_car
    from icnlm_ros.training.data.survey.pairs import Pairs, track

    settings = _settings(arguments)
    drives = choose_drives([arguments.path], settings)
    damaged, checked, wanted = dict[str, str](), [], pairs_wanted(drives)
    tracked: dict[Drive, Pairs] = {}
    spans: dict[Drive, tuple[int, int]] = {}
    for drive in drives:
        with skip_if_damaged(drive, damaged):
            text, span = describe_drive(drive)
            print(text)
            if span:
                spans[drive] = span
            if arguments.check and not drive.lacks_steering():
                both = (turning.SPAN, verdicts.MOST_PAIRS), wanted.get(drive, (0.0, 0))
                close, far = track(drive.unread_frames(), both)
                tracked |= {drive: far} if drive in wanted else {}
                checked.append(verdicts.check_drive(drive, tracked=close))
                print(*(f"  {line}" for line in checked[-1].describe(settings.car)), sep="\n")
    for line in describe_recordings(spans) if spans else []:
        print(line)
    if arguments.check and (whole := [drive for drive in drives if drive.name not in damaged]):
        survey_car(settings, whole, None, tell=print, tracked=tracked)
    for warning in verdicts.warnings(checked):
        _log.warning("%s", warning)
    notes.skip_drives(damaged, len(drives) - len(damaged))
