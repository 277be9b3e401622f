"""The backend that runs the network on the CPU."""

from icnlm_ros.backends.base import network_input
from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError, one_line
from icnlm_ros.model.folder import NETWORK_INPUT

_OLDEST_VERSION = (1, 16)
_INSTALL = "run pip install 'onnxruntime>=1.16' (beside ROS, hold NumPy as docs/vehicle.md says)"


class OnnxRuntimeBackend:
    """Runs on one thread: the network is small, and a pool would spin on cores that others need."""

    name = "onnxruntime"

    def __init__(self, network: bytes) -> None:
        try:
            import onnxruntime
        except ImportError as error:
            raise IcnlmError(f"ONNX Runtime is not installed ({error}); {_INSTALL}") from error
        if tuple(map(int, onnxruntime.__version__.split(".")[:2])) < _OLDEST_VERSION:
            raise IcnlmError(f"ONNX Runtime {onnxruntime.__version__} is too old; {_INSTALL}")
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        try:
            self._session = onnxruntime.InferenceSession(network, options, ["CPUExecutionProvider"])
        except Exception as error:  # its exceptions share no narrower base
            raise IcnlmError(f"ONNX Runtime cannot load the network: {one_line(error)}") from error
        self._outputs = [output.name for output in self._session.get_outputs()]

    def run(self, image: Array) -> dict[str, Array]:
        try:
            outputs = self._session.run(self._outputs, {NETWORK_INPUT: network_input(image)})
        except Exception as error:
            raise IcnlmError(f"ONNX Runtime failed: {one_line(error)}") from error
        return dict(zip(self._outputs, outputs, strict=True))

    def close(self) -> None:
        """Do nothing, since the session holds only memory that Python frees."""
