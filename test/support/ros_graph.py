"""Helpers that run the installed nodes as real processes, and talk to them from a probe node."""

import itertools
import signal
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import rclpy
from ament_index_python.packages import get_package_prefix
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import GetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import parameter_value_to_python
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from rclpy.time import Time
from sensor_msgs.msg import Image

from icnlm_ros.msg import HandoverRequest, SteeringDistribution
from support.fixtures import ROOT, raw_fields, road
from support.ros_environment import CONFIG, as_launched

EXECUTABLES = Path(get_package_prefix("icnlm_ros"), "lib", "icnlm_ros")
PERIOD = 0.05
_NUMBERS = itertools.count()


class Process:
    def __init__(self, executable, namespace, files=("vehicle.yaml",), remaps=(), **parameters):
        """Start `executable`, which is the name of one of the nodes or a command as a list."""
        command = executable if isinstance(executable, list) else [EXECUTABLES / executable]
        command = [*command, "--ros-args", "-r", f"__ns:={namespace}"]
        for name in files:
            command += ["--params-file", CONFIG / name]
        for remap in remaps:
            command += ["-r", remap]
        for name, value in parameters.items():
            command += ["-p", f"{name}:={value}"]
        self._log = tempfile.NamedTemporaryFile()  # noqa: SIM115
        self.popen = subprocess.Popen(
            command, stdout=self._log, stderr=subprocess.STDOUT, env=as_launched(executable)
        )

    @property
    def output(self):
        return Path(self._log.name).read_text()

    @property
    def alive(self):
        return self.popen.poll() is None

    def stop(self):
        self.popen.send_signal(signal.SIGINT)
        try:
            return self.popen.wait(10)
        finally:
            self.popen.kill()


class Graph:
    """A probe and the nodes under test in one namespace. `heard` keeps each topic's messages."""

    def __init__(self, namespace=None, listening=True):
        self.namespace = namespace or f"/test_{next(_NUMBERS)}"
        self._context = rclpy.Context()
        rclpy.init(args=[], context=self._context)
        self.node = rclpy.create_node("probe", namespace=self.namespace, context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._processes, self._frames = [], itertools.count()
        self.heard = defaultdict(list)
        self.camera = None
        if listening:
            latched = QoSProfile(depth=50, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            self.listen(HandoverRequest, "handover_request", latched)
            self.listen(SteeringDistribution, "steering_distribution")
            self.listen(DiagnosticArray, "/diagnostics")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._processes:
            process.stop()
        name = self.namespace.replace("/", ".")
        for record in Path("/dev/shm").glob(f"icnlm_ros_*_{self._context.get_domain_id()}{name}.*"):
            record.unlink()  # otherwise the next supervisor of this name would resume the request
        self.node.destroy_node()
        self._context.shutdown()

    def start(self, executable, **options):
        self._processes.append(Process(executable, self.namespace, **options))
        return self._processes[-1]

    def start_camera_driver(self):
        code = f"import sys; sys.path.append({str(ROOT / 'test')!r}); import support.ros_camera"
        return self.start([sys.executable, "-c", f"{code}; support.ros_camera.main()"], files=())

    def listen(self, kind, topic, qos=100):
        return self.node.create_subscription(kind, topic, self.heard[topic].append, qos)

    def connect_camera(self, kind=Image, topic="image", qos=qos_profile_sensor_data):
        self.camera = self.node.create_publisher(kind, topic, qos)

    def spin(self, seconds):
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self._executor.spin_once(timeout_sec=left)

    def until(self, condition, each=None, timeout=20.0):
        """Spin until the condition holds, calling `each` at 20 Hz. Return the seconds it took."""
        began = due = time.monotonic()
        while not condition():
            logs = "\n".join(process.output for process in self._processes)
            assert time.monotonic() - began < timeout, f"timed out\n{logs}"
            if each and time.monotonic() >= due:
                each()
                due = time.monotonic() + PERIOD
            self.spin(0.004)
        return time.monotonic() - began

    def call(self, kind, name, request, each=None):
        for _ in range(10):  # a reply is lost if the server has not yet discovered the client
            client = self.node.create_client(kind, name)
            self.until(client.service_is_ready, each)
            future, end = client.call_async(request), time.monotonic() + 3
            self.until(lambda f=future, e=end: f.done() or time.monotonic() > e, each)
            self.node.destroy_client(client)
            if future.done():
                return future.result()
        raise AssertionError(
            "\n".join([f"no answer from {name}", *(p.output for p in self._processes)])
        )

    def parameter(self, node, name):
        request = GetParameters.Request(names=[name])
        answer = self.call(GetParameters, f"{node}/get_parameters", request)
        return parameter_value_to_python(answer.values[0])

    def send(self, message=None, stamp=None, make=road, frame_id="front"):
        """Publish and return `message`, or else the next frame that `make` draws."""
        message = message or Image(**raw_fields(make(next(self._frames))))
        stamp = time.time_ns() if stamp is None else stamp
        message.header.stamp, message.header.frame_id = Time(nanoseconds=stamp).to_msg(), frame_id
        self.camera.publish(message)
        return message

    def ask(self, message):
        """Publish an image, and return the distribution that answers it."""
        answers, stamp = self.heard["steering_distribution"], self.send(message).header.stamp
        self.until(lambda: answers and answers[-1].header.stamp == stamp, timeout=10)
        return answers[-1]

    @property
    def request(self):
        return (self.heard["handover_request"] or [HandoverRequest()])[-1]

    def drive_until_nominal(self, make=road):
        """Send frames until the state is nominal and the probe, too, has heard a distribution."""
        self.heard["handover_request"].clear()
        answers = self.heard["steering_distribution"]
        self.until(
            lambda: answers and self.request.state == HandoverRequest.STATE_NOMINAL,
            lambda: self.send(make=make),
        )

    def status(self, node):
        """Return a node's newest diagnostic status, or None."""
        statuses = (array.status[0] for array in reversed(self.heard["/diagnostics"]))
        return next((s for s in statuses if s.hardware_id == f"{self.namespace}/{node}"), None)

    def until_status(self, node, text, each=None):
        self.heard["/diagnostics"].clear()
        self.until(lambda: self.status(node) and text in self.status(node).message, each)
        return self.status(node)
