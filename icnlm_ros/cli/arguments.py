"""The commands and options of ``icnlm``."""

import argparse
from dataclasses import Field, fields
from pathlib import Path
from typing import Any, NoReturn

from icnlm_ros import settings
from icnlm_ros.backends.selection import BACKENDS, PRECISIONS
from icnlm_ros.camera.region import WHOLE
from icnlm_ros.common import resources
from icnlm_ros.pipeline import DEFAULT_LEVELS

_PRECISION = "the precision of the TensorRT engine"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later release adds an option.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        if self.prog.endswith(" compare") and "required" in message:
            message += "; to compare two models, run `icnlm evaluate NEW DATA --against OLD`"
        self.exit(2, f"error: {message}; see `{self.prog} --help`\n")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="icnlm", description="Calibrated steering distributions from a camera.")
    parser.add_argument("--version", action="version", version=f"icnlm_ros {resources.version()}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    data: dict[str, Any] = {"type": Path, "nargs": "+", "metavar": "DATA"}
    drives = "drives, or folders of drives"
    reading = (settings.SourceSettings, settings.FilterSettings)
    training = (settings.TrainSettings, "steering_delay", settings.FitSettings)
    learning = (*reading, settings.CarSettings, *training)

    def command(name: str, text: str, out: str = "") -> argparse.ArgumentParser:
        added: argparse.ArgumentParser = commands.add_parser(name, help=text, description=text)
        if out:
            added.add_argument("--out", type=Path, required=True, help=out)
        return added

    train = command(
        "train", "train a model on recorded drives, or make a starter model", "the model folder"
    )
    train.add_argument("data", type=Path, nargs="*", metavar="DATA", help=drives)
    train.add_argument(
        "--frame-size",
        type=_count,
        nargs=2,
        metavar=("WIDTH", "HEIGHT"),
        help="make a starter model for a camera with this image size in pixels; give no DATA",
    )
    train.add_argument("--init", type=Path, metavar="MODEL", help="go on training this model")
    _add_settings(train, *learning)

    text = "make a model around your own network, on drives that it was not trained on"
    adopt = command("adopt", text, "the model folder")
    adopt.add_argument("network", type=Path, metavar="NETWORK.onnx", help="the network's file")
    adopt.add_argument("data", help=drives, **data)
    fitting = (settings.CarSettings, settings.FitSettings, "false_alarms_per_hour", "seed")
    _add_settings(adopt, "crop", settings.AdoptSettings, *reading, *fitting)

    text = "fit a model's offset, intervals and limits to drives that are new to it"
    calibrate = command("calibrate", text, "the calibrated model's folder")
    calibrate.add_argument("model", type=Path, metavar="MODEL", help="the model folder")
    calibrate.add_argument("data", help=drives, **data)
    _add_settings(calibrate, *reading, *fitting)

    text = "fit the head again, and leave the network as it is"
    fit = command("fit", text, "the posterior (.npz), or the refitted model")
    fit.add_argument(
        "source", type=Path, metavar="FEATURES.npz|MODEL", help="features and z, or a model"
    )
    fit.add_argument("--plot", type=Path, metavar="PNG", help="also draw the fit by vi and by hmc")
    _add_settings(fit, settings.FitSettings, "seed")

    predict = command("predict", "print the steering distribution for image files")
    _add_model(predict)
    predict.add_argument("images", type=Path, nargs="+", metavar="IMAGE", help="JPEG or PNG files")
    predict.add_argument(
        "--json", action="store_true", help="print each whole distribution as a line of JSON"
    )
    predict.add_argument(
        "--levels",
        type=float,
        nargs="+",
        default=DEFAULT_LEVELS,
        help="the probability of each interval",
    )
    predict.add_argument("--steering-ratio", type=float, help="use this in place of the model's")
    roi = settings.SETTINGS["roi"].metadata["help"]
    predict.add_argument("--roi", type=float, nargs=4, default=WHOLE, metavar="SHARE", help=roi)

    evaluate = command("evaluate", "score a model on recorded drives", "the report's folder")
    _add_model(evaluate)
    evaluate.add_argument("data", help=drives, **data)
    evaluate.add_argument(
        "--use",
        choices=("auto", "recorded", "images"),
        default="auto",
        help="score a bag's recorded distributions and handovers, or run the model on its images",
    )
    evaluate.add_argument(
        "--against",
        type=Path,
        metavar="OTHER_MODEL",
        help="score this model on the same frames, and exit with 3 if MODEL is clearly worse",
    )
    evaluate.add_argument(
        "--faults", action="store_true", help="also add each kind of fault to the drives' frames"
    )
    _add_settings(evaluate, *reading, "wheelbase", "assume_speed")

    simulate = command("simulate", "let a model steer along recorded drives", "the report's folder")
    _add_model(simulate)
    simulate.add_argument("data", help=drives, **data)
    driving = (settings.SimulationSettings, settings.CarSettings)
    _add_settings(simulate, *driving, *reading, without="every steering_average")

    for showing in (evaluate, simulate):
        showing.add_argument(
            "--params",
            type=Path,
            metavar="YAML",
            help="work out the handovers by the supervisor's parameters in this ROS file",
        )
        showing.add_argument(
            "--namespace", help="the supervisor's namespace, if that file leaves it open"
        )
        showing.add_argument(
            "--video",
            type=_video_file,
            nargs="?",
            const=True,
            metavar="MP4",
            help="also write a video, as overlay.mp4 beside the report if you name no file",
        )

    compare = command(
        "compare",
        "train and score the paper's models beside the default one",
        "the report's folder",
    )
    for name in ("--train", "--test"):
        compare.add_argument(name, required=True, help=drives, **data)
    _add_settings(compare, *learning, without="recipe")

    for decoding in (train, adopt, calibrate, evaluate, compare):
        decoding.add_argument(
            "--cache",
            type=Path,
            metavar="DIR",
            help="the folder for decoded frames; $ICNLM_CACHE or ~/.cache/icnlm_ros if not given",
        )

    to_bag = command("to-bag", "write drives as a rosbag2 recording (MCAP)", "the bag's folder")
    to_bag.add_argument("data", help=drives, **data)
    to_bag.add_argument(
        "--image-format",
        choices=("jpeg", "png", "raw"),
        default="jpeg",
        help="how the frames are stored",
    )
    _add_settings(to_bag, settings.SourceSettings, "exclude", "camera_info", "wheelbase")

    text = "record a simulated person who drives a model car around a rendered indoor track"
    render = command("render", text, "a new folder, which gets a bag for each direction")
    render.add_argument(
        "--seconds", type=_count, default=150, help="the time in each direction (default: 150)"
    )
    render.add_argument("--track", type=_index, default=0, help="the track's number (default: 0)")
    render.add_argument(
        "--frame-size",
        type=_count,
        nargs=2,
        metavar=("WIDTH", "HEIGHT"),
        help="the image size in pixels (default: 160 120)",
    )
    _add_settings(render, settings.CarSettings, "steering_delay", "seed", without="assume_speed")

    engine = command("engine", "build a TensorRT engine and check it on this GPU")
    engine.add_argument("model", type=Path, metavar="MODEL", help="the model folder")
    engine.add_argument("--precision", choices=PRECISIONS, default="fp32", help=_PRECISION)

    info = command("info", "show what a model or a drive holds")
    info.add_argument("path", type=Path, metavar="MODEL|DATA", help="a model folder, or drives")
    info.add_argument(
        "--check",
        action="store_true",
        help="also check the steering against the motion in the pictures",
    )
    _add_settings(info, settings.SourceSettings, settings.CarSettings)
    return parser


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text} is not a whole number above 0")
    return int(text)


def _index(text: str) -> int:
    return 0 if text == "0" else _count(text)


def _video_file(text: str) -> Path:
    if not text.lower().endswith(".mp4"):
        raise argparse.ArgumentTypeError(
            f"{text} is not an .mp4 file; put --video after the drives"
        )
    return Path(text)


def _add_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL", help="the model folder")
    parser.add_argument("--backend", choices=BACKENDS, default="auto", help="what runs the network")
    parser.add_argument("--precision", choices=PRECISIONS, default="fp32", help=_PRECISION)


def _add_settings(parser: argparse.ArgumentParser, *chosen: Any, without: str = "") -> None:
    """Add an option for each chosen setting. Each choice is a settings class or a single name."""
    parser.add_argument(
        "--config", type=Path, metavar="YAML", help="a file of settings, as lines of `name: value`"
    )
    for each in chosen:
        single = isinstance(each, str)
        group = parser if single else parser.add_argument_group(each.__doc__.rstrip(".").lower())
        for setting in [settings.SETTINGS[each]] if single else fields(each):
            if setting.metadata and setting.name not in without.split():
                group.add_argument(f"--{setting.name.replace('_', '-')}", **_option_of(setting))


def _option_of(setting: Field[Any]) -> dict[str, Any]:
    """Return the keywords for ``add_argument``. An option that is not given stays None."""
    rule = setting.metadata
    if rule["kind"] is bool:
        return {"help": rule["help"], "action": "store_const", "const": True}
    default = "" if setting.default in (None, ()) else f" (default: {setting.default})"
    option = {"help": rule["help"] + default, "type": rule["kind"], "choices": rule.get("choices")}
    if rule.get("many"):
        option |= {"nargs": "+", "action": "extend"}
    return option
