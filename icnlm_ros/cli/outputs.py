"""Checking and locking a command's outputs before its work starts."""

import os
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from icnlm_ros.common.destinations import check_file, check_folder, check_new_folder, reserved
from icnlm_ros.errors import IcnlmError
from icnlm_ros.model.folder import check_destination, is_part_of_model

_PAGES = ("report.html", "metrics.json")
_TABLES = ("predictions.csv", "handovers.csv", "moments.csv", "densities.npz")
_REPORTS = {
    "simulate": _PAGES,
    "evaluate": (*_PAGES, *_TABLES),
    "compare": (*_PAGES, *_TABLES),
}


@contextmanager
def reserved_outputs(arguments: Namespace) -> Iterator[None]:
    """Check and lock the outputs, except in torchrun's other ranks, which write nothing."""
    if getattr(arguments, "video", None) is True:  # --video without a file name
        arguments.video = arguments.out / "overlay.mp4"
    with ExitStack() as stack:
        if "out" in arguments and os.environ.get("RANK", "0") == "0":
            for option, path in _checked_outputs(arguments):
                stack.enter_context(reserved(path, option))
        yield


def _checked_outputs(arguments: Namespace) -> list[tuple[str, Path]]:
    command, out = arguments.command, arguments.out
    outputs = [("--out", out)]
    if command in _REPORTS:
        check_folder(out)
        check_folder(out / "figures")
        for name in _REPORTS[command]:
            check_file(out / name)
        outputs = [("--out", out / _PAGES[0])]  # the folder's parent may be read-only
    elif command in ("to-bag", "render"):
        check_new_folder(out)
    elif command == "fit" and not arguments.source.is_dir():
        _check_output_file(out, "--out", [arguments.source])
    else:
        check_destination(out)
    if command == "compare":
        check_destination(out / "model")
        for name in ("model.checkpoints", "rivals.checkpoints"):
            check_folder(out / name)
        outputs.append(("--out", out / "model"))
    if video := getattr(arguments, "video", None):
        _check_output_file(video, "--video", [*arguments.data, out])
        outputs.append(("--video", video))
    if plot := getattr(arguments, "plot", None):
        _check_output_file(plot, "--plot", [arguments.source, out])
        if not plot.resolve().is_relative_to(out.resolve()):  # a lock would create --out
            outputs.append(("--plot", plot))
    return outputs


def _check_output_file(path: Path, option: str, others: Sequence[Path]) -> None:
    """Refuse a file that cannot be written, belongs to a model, or is one of ``others``."""
    remedy = f"name another file as {option}"
    check_file(path, remedy)
    if os.path.realpath(path) in map(os.path.realpath, others):
        raise IcnlmError(f"{path}: is an input or another output of this command; {remedy}")
    if is_part_of_model(path):
        raise IcnlmError(f"{path}: is part of a model; {remedy}")
