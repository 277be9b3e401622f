"""TORCS in lockstep: each command gives the next picture and the car's true state."""

import os
import shutil
import struct
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

WIDTH, HEIGHT, CAMERA_HEIGHT = 320, 240, 1.4
_INSTRUMENTS = (
    "enable mirror",
    "driver board",
    "driver counter",
    "leader board",
    "debug info",
    "G graph",
    "arcade",
)
_BONNET_CAMERA = {
    "map mode": 1,
    "camera head list": 0,
    "camera": 4,
}  # it sees 67.5 degrees in height


class State(NamedTuple):
    """The car's true state in SI units. Left is positive."""

    time: float
    x: float
    y: float
    yaw: float
    speed: float
    left: float  # of the road's middle
    heading: float  # relative to the road
    curvature: float  # of the road's middle
    width: float  # of the road
    distance: float  # since the start


class Torcs:
    """A running race. ``rgb`` and ``state`` belong to the newest frame."""

    def __init__(self, process, frames, commands):
        self._process, self._frames, self._commands = process, frames, commands
        self._receive()

    def step(self, tire_angle, speed):
        self._commands.write(struct.pack("2f", tire_angle, speed))
        self._receive()

    def _receive(self):
        head = 4 * len(State._fields)
        data = self._frames.read(size := head + WIDTH * HEIGHT * 3)
        if len(data) < size:
            raise RuntimeError(f"TORCS has ended with exit code {self._process.wait()}")
        self.state = State(*np.frombuffer(data, np.float32, len(State._fields)).tolist())
        self.rgb = np.frombuffer(data, np.uint8, offset=head).reshape(HEIGHT, WIDTH, 3)[::-1].copy()


@contextmanager
def race(installation, track, period):
    """Start a race on a track, with ``period`` seconds between the frames."""
    library = next(installation.glob("usr/lib/*/torcs"))
    data = installation / "usr/share/games/torcs"
    with ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="torcs-")))
        _configure(shutil.copytree(data / "config", home / "config"), track)
        (frames, its_frames), (its_commands, commands) = os.pipe(), os.pipe()
        environment = os.environ | {
            "HOME": str(home),
            "LD_PRELOAD": str(library / "drivers/lockstep/lockstep.so"),
            "LD_LIBRARY_PATH": f"{library}/lib:{library.parent}",
            "LP_NUM_THREADS": "0",  # Mesa renders on the calling thread
            "MESA_SHADER_CACHE_DIR": str(installation / "shaders"),
            "FRAME_FD": str(its_frames),
            "COMMAND_FD": str(its_commands),
            "FRAME_PERIOD": str(period),
            "CAMERA_HEIGHT": str(CAMERA_HEIGHT),
        }
        process = subprocess.Popen(
            [library / "torcs-bin", "-l", home, "-L", library, "-D", data],
            cwd=data,
            env=environment,
            pass_fds=(its_frames, its_commands),
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        stack.enter_context(process)  # it ends when its pipes close
        os.close(its_frames)
        os.close(its_commands)
        with open(frames, "rb") as reader, open(commands, "wb", buffering=0) as writer:
            yield Torcs(process, reader, writer)


def _configure(folder, track):
    grid = {"rows": 1, "distance to start": 25, "initial height": 0.2}
    rules = {"laps": 99, "type": "race", "starting order": "drivers list", "display mode": "normal"}
    files = {
        "screen.xml": {"Screen Properties": {"x": WIDTH, "y": HEIGHT, "fullscreen": "no"}},
        "sound.xml": {
            "Sound Settings": {"state": "disabled"},
            "Menu Music": {"enable": "disabled"},
        },
        "graph.xml": {
            "Graphic": {"smoke value": 0, "skid value": 0, "fov factor": 0.5},
            "Display Mode": {"0": dict.fromkeys(_INSTRUMENTS, 0) | _BONNET_CAMERA},
        },
        "raceman/quickrace.xml": {
            "Header": {"name": "Quick Race", "description": "", "priority": 1},
            "Tracks": {"maximum number": 1, "1": {"name": track, "category": "road"}},
            "Races": {"1": {"name": "Quick Race"}},
            "Drivers": {
                "focused module": "lockstep",
                "focused idx": 0,
                "1": {"idx": 0, "module": "lockstep"},
            },
            "Quick Race": rules | {"Starting Grid": grid},
        },
    }
    for name, sections in files.items():
        root = _fill(ElementTree.Element("params", name=name), sections)
        ElementTree.ElementTree(root).write(folder / name, "UTF-8", xml_declaration=True)


def _fill(element, values):
    """Add nested dictionaries to an element, as the sections and attributes of TORCS's files."""
    for name, value in values.items():
        if isinstance(value, dict):
            _fill(ElementTree.SubElement(element, "section", name=name), value)
        else:
            kind = "attstr" if isinstance(value, str) else "attnum"
            ElementTree.SubElement(element, kind, name=name, val=str(value))
    return element
