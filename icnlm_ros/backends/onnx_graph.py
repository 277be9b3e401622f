"""Walking, rewriting and running an ONNX graph, including its subgraphs."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import onnx
from onnx import helper

from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError, one_line


def subgraphs(node: onnx.NodeProto) -> Iterator[onnx.GraphProto]:
    for attribute in node.attribute:
        if attribute.HasField("g"):
            yield attribute.g
        yield from attribute.graphs


def all_graphs(graph: onnx.GraphProto) -> Iterator[onnx.GraphProto]:
    yield graph
    for node in graph.node:
        for inner in subgraphs(node):
            yield from all_graphs(inner)


def all_nodes(graph: onnx.GraphProto) -> Iterator[onnx.NodeProto]:
    return (node for each in all_graphs(graph) for node in each.node)


def reads(node: onnx.NodeProto) -> list[str]:
    """Return the node's inputs, and every tensor that its subgraphs may read from outside."""
    names = list(node.input)
    for graph in subgraphs(node):
        names += [name for inner in graph.node for name in reads(inner)]
        names += [output.name for output in graph.output]
    return [name for name in names if name]


def needed_for(
    outputs: Iterable[str], nodes: Sequence[onnx.NodeProto]
) -> tuple[list[onnx.NodeProto], set[str]]:
    """Return the nodes that the outputs depend on, in order, and the tensors that they read."""
    needed, kept = set(outputs), []
    for node in reversed(nodes):
        if needed.intersection(node.output):
            needed.update(reads(node))
            kept.append(node)
    return kept[::-1], needed


def rebuilt(
    model: onnx.ModelProto,
    nodes: Sequence[onnx.NodeProto] | None = None,
    weights: Iterable[onnx.TensorProto] = (),
    image: onnx.ValueInfoProto | None = None,
    outputs: Iterable[str] | None = None,
) -> onnx.ModelProto:
    """Copy the model with the given parts replaced and the weights added, and prune what is unused.

    The image is the only input. No inner tensor's type is kept, so none can outlive a rewrite.
    """
    old, declared = model.graph, list(model.graph.output)
    if outputs is not None:
        declared = [helper.make_empty_tensor_value_info(name) for name in dict.fromkeys(outputs)]
    kept, needed = needed_for(
        (each.name for each in declared), old.node if nodes is None else nodes
    )
    used = [weight for weight in (*old.initializer, *weights) if weight.name in needed]
    graph = helper.make_graph(kept, old.name, [image or old.input[0]], declared, used)
    # TensorRT's parser counts the inputs, and fails on an empty one such as a Conv's absent bias.
    for node in all_nodes(graph):
        while node.input and not node.input[-1] and node.op_type != "Loop":
            del node.input[-1]
    return helper.make_model(graph, opset_imports=model.opset_import, ir_version=model.ir_version)


def rename(graph: onnx.GraphProto, renamed: Callable[[str], str], node_prefix: str) -> None:
    """Rename every tensor and prefix every node's name, in place and in subgraphs too."""
    for each in all_graphs(graph):
        for named in (*each.input, *each.output, *each.value_info, *each.initializer):
            named.name = renamed(named.name)
        for node in each.node:
            node.name = node.name and node_prefix + node.name
            node.input[:] = [name and renamed(name) for name in node.input]
            node.output[:] = [name and renamed(name) for name in node.output]


def evaluate(model: onnx.ModelProto, image: Array) -> dict[str, Array]:
    """Run the model on ONNX Runtime with this value of its first input, and return its outputs."""
    import onnxruntime  # imported late, since an FP16 engine can be built without it

    names = [output.name for output in model.graph.output]
    options = onnxruntime.SessionOptions()
    options.log_severity_level, options.intra_op_num_threads = 4, 1
    try:
        session = onnxruntime.InferenceSession(
            model.SerializeToString(), options, ["CPUExecutionProvider"]
        )
        results = session.run(names, {model.graph.input[0].name: image})
    except Exception as error:  # its exceptions share no narrower base
        raise IcnlmError(
            f"ONNX Runtime cannot run it ({one_line(error)}); export it with opset 17"
        ) from error
    return dict(zip(names, results, strict=True))
