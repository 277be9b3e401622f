"""Strict stand-ins for `tensorrt` and `cuda.bindings.runtime`, which really run the ONNX graph.

They have only the names that the real ones have in that version, keep device memory apart from
the host's, do nothing until the stream is synchronised, and fail as the real ones do.
"""

import ctypes
import enum
import json
import weakref
from types import ModuleType, SimpleNamespace

import numpy as np
import onnx
import onnxruntime
from onnx.reference import ReferenceEvaluator


class Gpu:
    """The state that both modules share.

    The calls named in `failing` report a failure, and those in `raising` raise the given exception.
    `shapes` overrides the shapes that an engine reports.
    """

    def __init__(self, version):
        self.version, self.name = version, b"Double RTX"
        self.device, self.pinned, self.streams = {}, {}, {}
        self.failing, self.graphs, self.skew = set(), [], 0.0
        self.raising, self.shapes, self.holders = {}, {}, weakref.WeakSet()
        self._addresses = iter(range(0x1000, 2**40, 0x1000))

    def modules(self):
        cuda, bindings = ModuleType("cuda"), ModuleType("cuda.bindings")
        cuda.bindings, bindings.runtime = bindings, _cuda_runtime(self)
        return {"cuda": cuda, "cuda.bindings": bindings, "tensorrt": _tensorrt(self)}

    def new_address(self):
        return next(self._addresses)

    def fails(self, call):
        if call in self.raising:
            raise self.raising[call]("out of\nluck")
        return call in self.failing

    def is_idle(self):
        return not (self.device or self.pinned or self.streams or self.holders)


def _cuda_runtime(gpu):
    module = ModuleType("cuda.bindings.runtime")
    error = module.cudaError_t = enum.IntEnum(
        "E", {"cudaSuccess": 0, "cudaErrorInsufficientDriver": 35, "cudaErrorUnknown": 999}
    )
    kinds = module.cudaMemcpyKind = enum.Enum("K", "cudaMemcpyHostToDevice cudaMemcpyDeviceToHost")
    module.cudaStreamNonBlocking = 1

    def call(name):
        def register(function):
            def checked(*arguments):
                if "driver" in gpu.failing:
                    return error.cudaErrorInsufficientDriver, None
                if gpu.fails(name):
                    return error.cudaErrorUnknown, None
                result = function(*arguments)
                return (error.cudaSuccess,) if result is None else (error.cudaSuccess, result)

            checked.__name__ = name
            setattr(module, name, checked)

        return register

    call("cudaGetDeviceCount")(lambda: 1)
    call("cudaGetDevice")(lambda: 0)
    call("cudaGetDeviceProperties")(lambda _: SimpleNamespace(name=gpu.name, major=8, minor=7))
    call("cudaFree")(gpu.device.__delitem__)
    call("cudaFreeHost")(gpu.pinned.__delitem__)
    call("cudaStreamDestroy")(gpu.streams.__delitem__)

    @call("cudaMalloc")
    def _(size):
        gpu.device[address := gpu.new_address()] = bytearray(b"\xff" * size)
        return address

    @call("cudaMallocHost")
    def _(size):
        memory = ctypes.create_string_buffer(size)
        gpu.pinned[ctypes.addressof(memory)] = memory
        return ctypes.addressof(memory)

    @call("cudaStreamCreateWithFlags")
    def _(flags):
        gpu.streams[handle := gpu.new_address()] = []
        return handle

    @call("cudaMemcpyAsync")
    def _(target, source, size, kind, stream):
        upload = kind is kinds.cudaMemcpyHostToDevice
        host, device = (source, target) if upload else (target, source)
        assert len(gpu.pinned[host]) == len(gpu.device[device]) == size

        def copy():
            if upload:
                gpu.device[device][:] = gpu.pinned[host].raw
            else:
                gpu.pinned[host].raw = bytes(gpu.device[device])

        gpu.streams[stream].append(copy)

    @call("cudaStreamSynchronize")
    def _(stream):
        while gpu.streams[stream]:
            gpu.streams[stream].pop(0)()

    return module


def _tensorrt(gpu):
    old = gpu.version.startswith("10.")
    creation = {"EXPLICIT_BATCH": 0, "STRONGLY_TYPED": 1} if old else {"STRONGLY_TYPED": 0}
    creation_flag = enum.IntEnum("NetworkDefinitionCreationFlag", creation)
    builder_flag = enum.Enum("BuilderFlag", "FP16 INT8 TF32" if old else "TF32")
    data_type = enum.Enum("DataType", "FLOAT HALF")

    class Logger:
        Severity = enum.Enum("Severity", "ERROR WARNING INFO")

        def __init__(self, severity):
            assert isinstance(severity, self.Severity)

    class Builder:
        def __init__(self, logger):
            assert isinstance(logger, Logger)
            gpu.holders.add(self)

        def create_network(self, flags):
            assert flags == 1 << creation_flag.STRONGLY_TYPED
            return SimpleNamespace(graph=None)

        def create_builder_config(self):
            flags = {builder_flag.TF32}
            return SimpleNamespace(flags=flags, clear_flag=flags.discard)

        def build_serialized_network(self, network, config):
            if gpu.fails("build"):
                return None
            gpu.graphs.append(network.graph)
            head = [gpu.version, gpu.name.decode(), builder_flag.TF32 in config.flags]
            return memoryview(json.dumps(head).encode() + b"\n" + network.graph)

    class OnnxParser:
        def __init__(self, network, logger):
            self._network, self.num_errors = network, int(gpu.fails("parse"))

        def parse(self, graph):
            onnx.checker.check_model(graph, full_check=True)  # strong typing: the types must agree
            self._network.graph = graph
            return not self.num_errors

        def get_error(self, index):
            return SimpleNamespace(desc=lambda: "unsupported node")

    class Runtime:
        def __init__(self, logger):
            assert isinstance(logger, Logger)

        def deserialize_cuda_engine(self, plan):
            head, _, graph = bytes(plan).partition(b"\n")
            version, name, tf32 = json.loads(head)
            fits = (version, name) == (gpu.version, gpu.name.decode())
            return Engine(graph, tf32) if fits and not gpu.fails("load") else None

    class Engine:
        def __init__(self, graph, tf32):
            self._session, self._error = onnxruntime.InferenceSession(graph), 5e-3 * tf32
            self._addresses = {}
            gpu.holders.add(self)
            self._input = self._session.get_inputs()[0]
            if b".fp16" in graph:  # ONNX Runtime would drop the casts and compute in FP32
                self._run = ReferenceEvaluator(onnx.load_from_string(graph)).run
            else:
                self._run = self._session.run
            self._outputs = [output.name for output in self._session.get_outputs()]
            results = self._session.run(None, {"image": np.zeros(self._input.shape, np.float32)})
            self._tensors = dict(zip(self._outputs, results, strict=True))
            self._tensors["image"] = np.zeros(self._input.shape, np.float32)
            self.num_io_tensors = len(self._tensors)

        def get_tensor_name(self, index):
            return list(self._tensors)[index]

        def get_tensor_dtype(self, name):
            return data_type.FLOAT if self._tensors[name].dtype == np.float32 else data_type.HALF

        def get_tensor_shape(self, name):
            return gpu.shapes.get(name, self._tensors[name].shape)

        def create_execution_context(self):
            calls = {"set_tensor_address": self._set_address, "execute_async_v3": self._enqueue}
            return None if gpu.fails("context") else SimpleNamespace(**calls)

        def _set_address(self, name, address):
            assert len(gpu.device[address]) == self._tensors[name].nbytes
            self._addresses[name] = address
            return not gpu.fails("address")

        def _enqueue(self, stream):
            if gpu.fails("execute") or self._addresses.keys() != self._tensors.keys():
                return False
            gpu.streams[stream].append(self._execute)
            return True

        def _execute(self):
            image = np.frombuffer(bytes(gpu.device[self._addresses["image"]]), np.float32)
            results = self._run(None, {"image": image.reshape(self._input.shape)})
            for name, result in zip(self._outputs, results, strict=True):
                result = result * (1 + gpu.skew + self._error)
                gpu.device[self._addresses[name]][:] = result.tobytes()

    module = ModuleType("tensorrt")
    vars(module).update(
        __version__=gpu.version,
        NetworkDefinitionCreationFlag=creation_flag,
        BuilderFlag=builder_flag,
        DataType=data_type,
        **{kind.__name__: kind for kind in (Logger, Builder, OnnxParser, Runtime)},
    )
    return module
