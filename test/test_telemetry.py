"""ONNX Runtime's telemetry is switched off. No test here loads it with its telemetry on."""

import os
import site
import subprocess
import sys

import pytest

from icnlm_ros.common.telemetry import switch_off_telemetry
from support.fixtures import IMAGES, MODEL

VARIABLE = "ORT_DISABLE_TELEMETRY"
GUARD = f"""
import os, sys

def guard(event, details):
    if event == "import" and details[0].startswith("onnxruntime"):
        if os.environ.get("{VARIABLE}") != "1":
            sys.exit("ONNX Runtime would load with its telemetry on")

sys.addaudithook(guard)
"""
WAYS_IN = {
    "command": "from icnlm_ros.cli import main; assert main(['predict', *sys.argv[1:]]) == 0",
    "API": "from icnlm_ros import Predictor; Predictor(sys.argv[1]).predict(sys.argv[2])",
    "node": "import icnlm_ros.nodes.perception, onnxruntime",
    "adoption": "import icnlm_ros.training.commands.adopt, onnxruntime",
}


@pytest.mark.parametrize("way", WAYS_IN)
def test_a_fresh_account_gets_no_device_id_and_no_queued_event(way, tmp_path):
    if way == "adoption":
        pytest.importorskip("onnx")
    needed = ("PATH", "PYTHONPATH", "LD_LIBRARY_PATH", "AMENT_PREFIX_PATH")
    environment = {name: os.environ[name] for name in needed if name in os.environ}
    environment |= {"HOME": str(tmp_path), "PYTHONUSERBASE": site.getuserbase()}
    script = f"{GUARD}\n{WAYS_IN[way]}\nassert 'onnxruntime' in sys.modules"
    command = [sys.executable, "-c", script, MODEL, IMAGES[0]]
    subprocess.run(command, env=environment, cwd=tmp_path, check=True)
    assert not [path for path in tmp_path.rglob("*") if "onnxruntime" in path.name]


@pytest.mark.parametrize(("given", "used"), [(None, "1"), ("", "1"), ("0", "0"), ("true", "true")])
def test_child_processes_get_the_default_or_the_users_own_value(given, used, monkeypatch):
    monkeypatch.delenv(VARIABLE)
    if given is not None:
        monkeypatch.setenv(VARIABLE, given)
    switch_off_telemetry()
    assert subprocess.check_output(["printenv", VARIABLE], text=True).strip() == used


@pytest.mark.parametrize(("given", "stops"), [("", 1), ("0", 0)])
def test_a_runtime_that_was_imported_first_is_told_to_stop(given, stops, monkeypatch):
    import onnxruntime

    calls, stop = [], onnxruntime.disable_telemetry_events
    monkeypatch.setattr(onnxruntime, "disable_telemetry_events", lambda: calls.append(stop()))
    monkeypatch.setenv(VARIABLE, given)
    switch_off_telemetry()
    assert len(calls) == stops
