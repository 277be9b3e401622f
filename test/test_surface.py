"""The documented names that programs and bags depend on. Add to them; never change or remove."""

import inspect
import re

import pytest
import yaml

import icnlm_ros
from icnlm_ros import FrameStatus, Prediction, Predictor, SteeringDensity
from icnlm_ros.cli.arguments import make_parser
from icnlm_ros.common import resources
from icnlm_ros.handover.doubts import Cause
from icnlm_ros.handover.policy import State
from icnlm_ros.transport import profile_environment
from support.fixtures import ROOT

# A message cannot even gain a field: bags hold it without field names.
MESSAGES = {
    "FrameChecks": "std_msgs/Header header, string[] names, float64[] scores",
    "FrameCriteria": "float64 novelty_limit, float64 max_input_age, bool camera_trusted",
    "FrameStillness": "std_msgs/Header header, float64 still_time",
    "ModelLimits": (
        "string model_id, float64 blind_variance, float64 lateral_limit, float64 wheelbase"
    ),
    "PredictionInterval": "float64 level, float64 lower, float64 upper",
    "SteeringMode": "float64 angle, float64 mass",
    "SteeringDistribution": (
        "std_msgs/Header header, uint8 status, float64[] angles, float64[] density, "
        "float64[] cdf, float64 mean, float64 variance, float64 median, "
        "PredictionInterval[] intervals, SteeringMode[] modes, float64 novelty, "
        "float64 variance_limit, float64 steering_ratio, string model_id"
    ),
    "SteeringForecast": (
        "std_msgs/Header header, uint8 status, string model_id, float64[] distances, "
        "float64[] mean, float64[] variance, float64 level, float64[] lower, float64[] upper, "
        "float64 wheelbase"
    ),
    "VehicleSpeed": "std_msgs/Header header, uint8 source, float64 speed",
    "HandoverRequest": (
        "std_msgs/Header header, uint8 state, bool requested, uint8[] causes, string description"
    ),
}
CONSTANTS = {  # by value, from 0
    "STATUS": "UNKNOWN OK BLACK SATURATED FROZEN UNDECODABLE UNSUPPORTED_ENCODING "
    "WRONG_ASPECT_RATIO INFERENCE_FAILED SEVERAL_CAMERAS",
    "STATE": "UNKNOWN NOMINAL REQUESTED URGENT",
    "CAUSE": "- HIGH_VARIANCE NOVEL_SCENE BAD_FRAME STALE_INPUT INVALID_INPUT CAMERA_FAULT",
}
SOURCE = (
    "config image-topic image-encoding distribution-topic steering speed angle-unit positive "
    "full-lock steering-ratio frame-rate roi images clock first-frame video-start steering-lag "
    "steering-zero steering-hold engaged start end spans"
)
FILTERS = "max-angle min-speed every exclude steering-average"
CAR = "wheelbase camera-height horizon focal-length assume-speed straight-ahead camera-info"
FIT = "prior method factors max-steps chains warmup max-draws seed"
NETWORK = "epochs batch-size learning-rate folds crop false-alarms-per-hour device workers"
NETWORK += " side steering-delay"
FLAGS = {
    "train": f"out cache init recipe frame-size {SOURCE} {FILTERS} {CAR} {FIT} {NETWORK}",
    "adopt": "out cache crop input-colour input-mean input-std steering-output features "
    f"steering-bins fixed-input false-alarms-per-hour {SOURCE} {FILTERS} {CAR} {FIT}",
    "calibrate": f"out cache false-alarms-per-hour {SOURCE} {FILTERS} {CAR} {FIT}",
    "fit": f"out plot config {FIT}",
    "predict": "backend precision json levels steering-ratio roi",
    "evaluate": "out cache backend precision use video wheelbase assume-speed against faults "
    f"params namespace {SOURCE} {FILTERS}",
    "simulate": "out backend precision video steering-delay departure-distance max-angle "
    f"params namespace min-speed exclude {SOURCE} {CAR}",
    "compare": f"out cache train test {SOURCE} {FILTERS} {CAR} {FIT} {NETWORK}",
    "to-bag": f"out image-format exclude camera-info wheelbase {SOURCE}",
    "render": "out seconds track frame-size config steering-delay seed "
    + CAR.replace("assume-speed ", ""),
    "engine": "precision",
    "info": f"check {CAR} {SOURCE}",
}
PARAMETERS = {
    "perception": "model backend precision autostart image_transport image_reliability "
    "image_encoding steering_ratio interval_levels frozen_repeats roi "
    "check_camera_info vehicle_frame",
    "supervisor": "trigger_time fault_trigger_time release_time urgent_time input_timeout "
    "max_input_age latch variance_limit novelty_limit lateral_limit wheelbase fallback_speed "
    "bend_limit speed_topic speed_timeout state_folder",
    "monitor": "steering_topic angle_unit positive full_lock steering_ratio engaged_topic "
    "speed_topic min_speed window bias_limit least_coverage",
    "player": "data config params_file rate loop record wait_for_nodes",
    "controller": "message speed wheelbase max_angle max_angle_rate max_lateral_acceleration "
    "max_acceleration max_deceleration timeout start_timeout obey_speed_limit safety_driver "
    "allow_unfit target_speed_topic speed_topic deadman_topic override_topic engage_topic "
    "vehicle_frame",
    "simulator": "model seed clockwise initial_speed steering_delay fault fault_onset fault_growth",
}
LAUNCH_ARGUMENTS = {
    "vehicle": "model image backend precision params_file namespace use_sim_time respawn "
    "monitor rviz control command",
    "drive": "model speed fault fault_onset seed control params_file namespace rviz",
    "replay": "model data out rate config backend params_file namespace rviz",
}


def declarations(name):
    lines = resources.message_definitions()[f"icnlm_ros/msg/{name}"].splitlines()
    return [text for line in lines if (text := " ".join(line.split("#")[0].split()))]


@pytest.mark.parametrize("name", MESSAGES)
def test_message_fields(name):
    assert ", ".join(line for line in declarations(name) if "=" not in line) == MESSAGES[name]


@pytest.mark.parametrize(
    ("prefix", "enum"), [("STATUS", FrameStatus), ("STATE", State), ("CAUSE", Cause)]
)
def test_constants(prefix, enum):
    pinned = {name: value for value, name in enumerate(CONSTANTS[prefix].split()) if name != "-"}
    text = "\n".join(line for name in MESSAGES for line in declarations(name))
    declared = {
        name: int(value) for name, value in re.findall(rf"uint8 {prefix}_(\w+)=(\d+)", text)
    }
    assert declared == pinned == {member.name: member.value for member in enum}


@pytest.mark.parametrize("command", FLAGS)
def test_flags(command, capsys):
    with pytest.raises(SystemExit):
        make_parser().parse_args([command, "--help"])
    usage = capsys.readouterr().out.split("\n\n")[0]
    assert set(re.findall(r"--([\w-]+)", usage)) == set(FLAGS[command].split())


@pytest.mark.parametrize("node", PARAMETERS)
def test_parameters_and_their_file(node):
    declared = pytest.importorskip(f"icnlm_ros.nodes.{node}").PARAMETERS
    assert list(declared) == PARAMETERS[node].split()
    assert all(parameter.description for parameter in declared.values())
    if node not in ("player", "simulator"):
        shipped = yaml.safe_load((ROOT / "config/vehicle.yaml").read_text())[f"/**/{node}"]
        assert shipped["ros__parameters"] == {name: each.default for name, each in declared.items()}


@pytest.mark.parametrize("name", LAUNCH_ARGUMENTS)
def test_launch_arguments(name):
    text = (ROOT / f"launch/{name}.launch.py").read_text()
    assert re.findall(r'"(\w+)": \(', text) == LAUNCH_ARGUMENTS[name].split()


def test_python_api():
    def members(kind):
        public = {name: value for name, value in vars(kind).items() if not name.startswith("_")}
        return {
            name: " ".join(list(inspect.signature(value).parameters)[1:])
            if callable(value)
            else None
            for name, value in public.items()
        }

    assert icnlm_ros.__all__ == [
        "DonkeyPilot",
        "FrameStatus",
        "IcnlmError",
        "Prediction",
        "Predictor",
        "SteeringDensity",
        "Supervisor",
    ]
    assert members(icnlm_ros.Supervisor) == {
        "speed_limit": None,
        "observe": "prediction now speed stamp",
        "tick": "now",
        "acknowledge": "now",
    }
    assert members(icnlm_ros.DonkeyPilot) == {"run": "image mode", "shutdown": ""}
    options = "model backend precision levels steering_ratio frozen_repeats roi"
    assert list(inspect.signature(Predictor).parameters) == options.split()
    properties = dict.fromkeys(["model_id", "backend", "backend_reason"])
    assert members(Predictor) == properties | {"predict": "image stamp", "close": ""}
    assert members(SteeringDensity) == {
        "cdf": "angle",
        "probability": "lower upper",
        "log_density": "angle",
        "quantile": "probability",
        "sample": "count seed",
    }
    fields = [field.split()[1] for field in MESSAGES["SteeringDistribution"].split(", ")]
    fields += ["detail", "checks", "still_time", "limits", "usual_speed", "repeated"]
    assert set(fields[1:]) <= inspect.signature(Prediction).parameters.keys()  # without the header
    assert hasattr(Prediction, "forecast")
    assert callable(Prediction.to_dict)


def test_the_helpers_that_copied_planners_and_launch_files_import():
    runner = pytest.importorskip("icnlm_ros.nodes.runner")
    assert list(inspect.signature(runner.run_node).parameters) == ["create", "keep_running"]
    assert list(inspect.signature(profile_environment).parameters) == ["config", "environment"]
