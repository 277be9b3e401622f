"""Reading and checking a user's ONNX file."""

import math
from collections.abc import Iterator
from pathlib import Path

import onnx
from google.protobuf.message import DecodeError
from onnx import checker, external_data_helper, inliner, shape_inference

from icnlm_ros.backends.onnx_graph import all_graphs, all_nodes
from icnlm_ros.errors import IcnlmError, one_line

MAX_BYTES = 512 * 2**20  # of the file with its weights
MAX_TENSOR_VALUES = 2**28  # of any tensor that the graph computes for one frame
_STANDARD_DOMAINS = ("", "ai.onnx")
_OLDEST_OPSET = 9
_EXPORT = "export the network as ONNX (docs/adopting.md)"


def read_graph(path: Path) -> onnx.ModelProto:
    """Read and check the graph, with its external weights loaded and its functions inlined."""
    if not path.is_file():
        raise IcnlmError(f"{'is a folder' if path.exists() else 'no such file'}; {_EXPORT}")
    _check_size(path.stat().st_size)
    try:
        model = onnx.load_model_from_string(path.read_bytes())
    except (DecodeError, RecursionError) as error:
        raise IcnlmError(f"not an ONNX file; {_EXPORT}") from error
    if not (model.graph.node and model.graph.output):
        raise IcnlmError(f"holds no ONNX graph; {_EXPORT}")
    try:
        if model.functions:
            model = inliner.inline_local_functions(model)
        _load_external_weights(model, path)
        _check_operators(model)
        checker.check_model(model)
    except (checker.ValidationError, ValueError, RuntimeError) as error:
        raise IcnlmError(f"not a valid ONNX graph ({one_line(error)}); export it again") from error
    return model


def opset_of(model: onnx.ModelProto) -> int:
    return max((o.version for o in model.opset_import if o.domain in _STANDARD_DOMAINS), default=0)


def check_tensor_sizes(model: onnx.ModelProto) -> None:
    """Refuse a graph whose tensors could exhaust the memory. Its input's shape must be set."""
    for graph in all_graphs(shape_inference.infer_shapes(model, data_prop=True).graph):
        for tensor in (*graph.value_info, *graph.output):
            values = math.prod(axis.dim_value or 1 for axis in tensor.type.tensor_type.shape.dim)
            if values > MAX_TENSOR_VALUES:
                raise IcnlmError(
                    f"its tensor {tensor.name} has {values:,} values, over the limit of "
                    f"{MAX_TENSOR_VALUES:,}; adopt a smaller network"
                )


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise IcnlmError(
            f"takes {size / 2**20:.0f} MiB with its weights, over the limit of "
            f"{MAX_BYTES // 2**20} MiB; adopt a smaller network"
        )


def _load_external_weights(model: onnx.ModelProto, path: Path) -> None:
    """Load the weights that are stored in other files, which must lie in the graph's folder."""
    folder, size = path.absolute().parent.resolve(), path.stat().st_size
    for tensor in filter(external_data_helper.uses_external_data, _tensors(model)):
        place = {entry.key: entry.value for entry in tensor.external_data}
        location = place.get("location", "")
        file = (folder / location).resolve()
        if folder not in file.parents:
            raise IcnlmError(
                f"refers to {location!r}, which lies outside its folder; put the weights beside it"
            )
        if not file.is_file():
            raise IcnlmError(f"its weights are in {location!r}, which is missing; copy that too")
        start = int(place.get("offset", 0))
        length = int(place.get("length", file.stat().st_size - start))
        if not 0 <= start <= start + length <= file.stat().st_size:
            raise IcnlmError(f"its weights in {location!r} are cut short; copy that again")
        _check_size(size := size + length)
        with file.open("rb") as stream:
            stream.seek(start)
            tensor.raw_data = stream.read(length)
        tensor.ClearField("data_location")
        del tensor.external_data[:]


def _tensors(model: onnx.ModelProto) -> Iterator[onnx.TensorProto]:
    for graph in all_graphs(model.graph):
        yield from graph.initializer
        sparse = list(graph.sparse_initializer)
        for attribute in (each for node in graph.node for each in node.attribute):
            yield from (attribute.t, *attribute.tensors)
            sparse += [attribute.sparse_tensor, *attribute.sparse_tensors]
        yield from (part for each in sparse for part in (each.values, each.indices))


def _check_operators(model: onnx.ModelProto) -> None:
    """Refuse unsupported opsets, and custom operators, which the backends cannot both run."""
    if (opset := opset_of(model)) < _OLDEST_OPSET:
        raise IcnlmError(f"its opset {opset} is older than {_OLDEST_OPSET}; export with opset 17")
    if opset > onnx.defs.onnx_opset_version():
        raise IcnlmError(
            f"its opset {opset} is newer than onnx {onnx.__version__} knows; export with opset 17"
        )
    unknown = {
        f"{node.domain}.{node.op_type}".lstrip(".")
        for node in all_nodes(model.graph)
        if node.domain not in _STANDARD_DOMAINS or not onnx.defs.has(node.op_type)
    }
    if unknown:
        raise IcnlmError(
            f"has operators that are not standard ONNX ({', '.join(sorted(unknown))}); export it "
            "without custom layers or a runtime's own optimisations, and quantise it only as QDQ"
        )
