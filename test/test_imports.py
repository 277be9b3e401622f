"""Tests of which modules may import which."""

import ast
import subprocess
import sys

import pytest

from support.fixtures import IMAGES, MODEL, ROOT

SOURCES = sorted(
    path for folder in ("icnlm_ros", "training") for path in (ROOT / folder).rglob("*.py")
)
ROS = (
    "rclpy",
    "visualization_msgs",
    "geometry_msgs",
    "nav_msgs",
    "icnlm_ros.msg",
    "icnlm_ros.nodes",
    "sensor_msgs",
    "std_msgs",
    "diagnostic_msgs",
)
OFFLINE = (
    "torch",
    "av",
    "rosbags",
    "matplotlib",
    "arviz_stats",
    "tqdm",
    "jinja2",
    "mcap",
    "chardet",
    "dateutil",
)
# Each key's modules may be imported only by files whose path starts with one of its values.
RULES = {
    ROS: ("icnlm_ros/nodes/",),
    OFFLINE: ("training/",),
    ("torch",): ("training/network/", "training/evaluation/rivals/"),
    ("icnlm_ros.training",): (
        "training/",
        "icnlm_ros/cli/commands.py",
        "icnlm_ros/nodes/player.py",
        "icnlm_ros/nodes/simulator.py",
    ),
}


# Each of the vehicle's folders may use only these others.
LAYERS = {
    "common": (),
    "camera": ("common", "handover"),  # the overlay shows the handover state
    "model": ("common", "camera"),
    "backends": ("common", "model"),
    "handover": ("common",),
    "monitor": ("common",),
    "control": ("common", "handover"),
    "donkeycar": ("model", "handover", "control"),
    "nodes": ("common", "camera", "model", "backends", "handover", "monitor", "control"),
    "cli": ("common", "camera", "model", "backends"),
}
# A folder or file of training/ may import only those that are listed before it.
TRAINING_LAYERS = (
    "common",
    "data",
    "recipes",
    "fitting",
    "network",
    "evaluation",
    "simulator",
    "commands",
)
MOST_TOP_LEVEL_FILES = 10


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("modules", RULES, ids=lambda modules: modules[0])
def test_who_may_import_what(modules):
    prefixes = tuple(f"{module}." for module in modules)
    users = {
        path.relative_to(ROOT).as_posix()
        for path in SOURCES
        if any(f"{name}.".startswith(prefixes) for name in imports(path))
    }
    assert users
    assert not {user for user in users if not user.startswith(RULES[modules])}


@pytest.mark.parametrize(
    "name",
    [
        *sorted(f"handover/{path.stem}" for path in ROOT.glob("icnlm_ros/handover/*.py")),
        *sorted(f"control/{path.stem}" for path in ROOT.glob("icnlm_ros/control/*.py")),
        "model/head",
        "model/margin",
        "model/distribution",
        "model/kalman",
        "model/forecast_head",
        "model/regression_head",
        "model/earlier_formats/format_3",
        "model/earlier_formats/format_3_memory",
        "model/earlier_formats/formats_1_and_2",
        "model/checks",
        "monitor/matching",
        "monitor/verdict",
    ],
)
def test_the_policy_and_the_head_know_no_clock_and_no_files(name):
    used = {module.split(".")[0] for module in imports(ROOT / f"icnlm_ros/{name}.py")}
    assert used <= {
        "bisect",
        "itertools",
        "operator",
        "re",
        "collections",
        "math",
        "dataclasses",
        "functools",
        "enum",
        "statistics",
        "typing",
        "numpy",
        "scipy",
        "icnlm_ros",
    }


@pytest.mark.parametrize(
    "folder", sorted(p.parent.name for p in ROOT.glob("icnlm_ros/*/__init__.py"))
)
def test_the_vehicles_folders_import_one_way(folder):
    names = (name for path in (ROOT / "icnlm_ros" / folder).rglob("*.py") for name in imports(path))
    used = {name.split(".")[1] for name in names if name.startswith("icnlm_ros.")}
    assert used & LAYERS.keys() <= {folder, *LAYERS[folder]}


def test_the_offline_code_imports_one_way():
    height = {layer: n for n, layer in enumerate(TRAINING_LAYERS)}
    for path in set((ROOT / "training").rglob("*.py")) - {ROOT / "training/__init__.py"}:
        own = path.relative_to(ROOT / "training").parts[0].removesuffix(".py")
        names = (name for name in imports(path) if name.startswith("icnlm_ros.training."))
        used = {name.split(".")[2] for name in names} - {own}
        assert all(height[unit] < height[own] for unit in used), path


@pytest.mark.parametrize("package", ["icnlm_ros", "training"])
def test_a_top_level_is_short_and_each_folder_states_its_job(package):
    assert sum(path.is_file() for path in (ROOT / package).iterdir()) <= MOST_TOP_LEVEL_FILES
    for folder in {path.parent for path in (ROOT / package).rglob("*.py")}:
        assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text())), folder


def test_the_road_that_tests_the_closed_loop_shares_no_code_with_those_of_training():
    def used_by(*folders):
        paths = (path for name in folders for path in (ROOT / "training" / name).glob("*.py"))
        return {
            name.removeprefix("icnlm_ros.training.") for path in paths for name in imports(path)
        }

    learning = used_by("data/synthetic", "network/base")
    testing = used_by("simulator/rendered_road", "simulator/indoor_track")
    assert learning
    assert testing
    assert not {name for name in learning if name.startswith("simulator.")}
    assert not {name for name in testing if name.startswith(("data.synthetic.", "network.base."))}


def test_the_top_of_the_nodes_folder_holds_only_nodes():
    """The manual names ``nodes.runner``, so that stays beside them."""
    for path in ROOT.glob("icnlm_ros/nodes/*.py"):
        assert path.stem in ("__init__", "runner") or "def main(" in path.read_text(), path


def test_the_vehicles_side_never_imports_torch():
    script = (
        "import sys; from icnlm_ros import cli\n"
        "from icnlm_ros.nodes import controller, example_planner, monitor, perception, player\n"
        "from icnlm_ros.nodes import simulator, supervisor\n"
        "assert cli.main(['predict', *sys.argv[1:]]) == cli.main(['info', sys.argv[1]]) == 0\n"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script, MODEL, IMAGES[0]], text=True)
    assert "onnxruntime" in loaded.split()
    assert not set(OFFLINE) & set(loaded.split())
