"""The GPU backend. TensorRT reports a failure as None or False, so every result is checked."""

import functools
import weakref
from contextlib import ExitStack

import tensorrt as trt

from icnlm_ros.backends.base import explained, network_input
from icnlm_ros.backends.cuda_device import Buffer, Stream
from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError
from icnlm_ros.model.folder import NETWORK_INPUT, NETWORK_OUTPUTS, OFFSET_OUTPUT


@functools.cache
def logger() -> trt.Logger:
    """Return the process's one logger, since TensorRT keeps the first that it is given."""
    return trt.Logger(trt.Logger.Severity.WARNING)


class TensorRtBackend:
    """A deserialised engine with its own stream and pinned buffers."""

    name = "tensorrt"

    def __init__(self, plan: bytes) -> None:
        # The bindings keep an engine alive as long as its context, and the runtime likewise.
        engine = trt.Runtime(logger()).deserialize_cuda_engine(plan)
        if engine is None:
            raise IcnlmError("TensorRT cannot load the engine; its log above has the cause")
        context = engine.create_execution_context()
        if context is None:
            raise IcnlmError("TensorRT cannot create an execution context; is GPU memory full?")
        tensors = map(engine.get_tensor_name, range(engine.num_io_tensors))
        self._outputs = [*NETWORK_OUTPUTS, *{OFFSET_OUTPUT}.intersection(tensors)]
        with ExitStack() as cleanup:
            self._stream = Stream(cleanup)
            self._buffers: dict[str, Buffer] = {}
            for name in (NETWORK_INPUT, *self._outputs):
                if engine.get_tensor_dtype(name) != trt.DataType.FLOAT:
                    raise IcnlmError(f"the engine has no float32 tensor named {name}")
                dimensions = engine.get_tensor_shape(name)
                shape = tuple(dimensions[axis] for axis in range(len(dimensions)))
                if min(shape, default=0) < 1:
                    raise IcnlmError(
                        f"TensorRT leaves the shape of {name} open, as {shape}; install onnx if it "
                        "is missing, or adopt a network whose shapes do not depend on the image"
                    )
                self._buffers[name] = Buffer(shape, cleanup)
                if not context.set_tensor_address(name, self._buffers[name].device):
                    raise IcnlmError(f"TensorRT refused the address of {name}")
            self._free = weakref.finalize(self, cleanup.pop_all().close)
        self._context: trt.IExecutionContext | None = context

    @explained("run the engine")
    def run(self, image: Array) -> dict[str, Array]:
        if self._context is None:
            raise IcnlmError("the TensorRT backend is closed")
        self._buffers[NETWORK_INPUT].host[:] = network_input(image)
        try:
            self._buffers[NETWORK_INPUT].upload(self._stream)
            if not self._context.execute_async_v3(int(self._stream.handle)):
                raise IcnlmError("TensorRT failed to run the engine; its log has the cause")
            for name in self._outputs:
                self._buffers[name].download(self._stream)
        finally:
            self._stream.synchronize()  # nothing may still be using a buffer when we return
        return {name: self._buffers[name].host.copy() for name in self._outputs}

    @explained("free the GPU's memory")
    def close(self) -> None:
        self._context = None
        self._free()
