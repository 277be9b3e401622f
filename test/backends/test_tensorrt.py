"""The TensorRT backend, against a test double and, with the `gpu` mark, against the real one."""

import gc
import hashlib
import importlib.util
import shutil
import sys
from dataclasses import replace

import numpy as np
import pytest

from icnlm_ros import FrameStatus, IcnlmError, Predictor, backends
from icnlm_ros.model.folder import load_model, save_model
from support.fixtures import FIXTURES, MODEL, TRACK_MODEL, road

OUR_MODULES = ("cuda_device", "tensorrt_runtime", "tensorrt_engine")


@pytest.fixture
def model(tmp_path):
    return shutil.copytree(MODEL, tmp_path / "model")


def forget_our_modules():
    for name in OUR_MODULES:
        sys.modules.pop(f"icnlm_ros.backends.{name}", None)
        vars(backends).pop(name, None)


@pytest.fixture(params=["10.3.0", "11.1.0.106"])
def gpu(request, monkeypatch):
    pytest.importorskip("onnx")
    from support.tensorrt_double import Gpu

    double = Gpu(request.param)
    for name, module in double.modules().items():
        monkeypatch.setitem(sys.modules, name, module)
    forget_our_modules()
    yield double
    forget_our_modules()
    gc.collect()
    assert double.is_idle(), "memory or a stream was not freed"


def engines(model):
    return sorted(model.with_name("model.engines").glob("*.engine"))


def assert_matches_the_cpu(model, precision):
    cpu = Predictor(model, backend="onnxruntime")
    with Predictor(model, backend="tensorrt", precision=precision) as predictor:
        assert predictor.backend == "tensorrt"
        for index in range(20):
            expected, found = cpu.predict(road(index)), predictor.predict(road(index))
            share = 1e-3 if precision == "fp32" else 0.05
            assert found.mean == pytest.approx(expected.mean, abs=share * expected.variance**0.5)
            assert found.novelty == pytest.approx(expected.novelty, rel=share, abs=share / 10)


@pytest.mark.gpu
@pytest.mark.parametrize("precision", ["fp32", "fp16"])
def test_on_a_real_gpu(model, icnlm, precision):
    code, _, error = icnlm("engine", model, "--precision", precision)
    assert code == 0, error
    built = engines(model)[0].stat().st_mtime_ns
    assert_matches_the_cpu(model, precision)
    assert engines(model)[0].stat().st_mtime_ns == built


def test_a_networks_offset_is_read_too_and_held_to_its_probes(gpu, current_model, tmp_path):
    stored = load_model(current_model)
    for name, error in (("right", 0.0), ("wrong", 0.1)):
        probes = {**stored.probes, "offset": stored.probes["offset"] + error}
        changed = replace(stored, probes=probes)
        save_model(changed, tmp_path / name, {})
    with Predictor(tmp_path / "right", backend="tensorrt") as predictor:
        assert predictor.predict(road()).status == FrameStatus.OK
    with pytest.raises(IcnlmError, match=r"offset is off by 0\.1"):
        Predictor(tmp_path / "wrong", backend="tensorrt")


@pytest.mark.parametrize("precision", ["fp32", "fp16"])
def test_an_engine_is_built_once_and_matches_the_cpu(gpu, model, icnlm, precision):
    import onnx

    assert icnlm("engine", model, "--precision", precision)[0] == 0
    assert len(engines(model)) == len(gpu.graphs) == 1  # the predictor would build a missing one
    assert_matches_the_cpu(model, precision)
    (graph,) = (onnx.load_from_string(each).graph for each in gpu.graphs)
    types = {weight.name: weight.data_type for weight in graph.initializer}
    used = {types[node.input[1]] for node in graph.node if node.op_type in ("Conv", "Gemm")}
    assert used == {onnx.TensorProto.FLOAT16 if precision == "fp16" else onnx.TensorProto.FLOAT}


def test_an_engine_that_cannot_be_kept_is_built_only_to_be_used(gpu, model, refused):
    model.with_name("model.engines").write_text("in the way")
    assert "cannot be written" in refused("engine", model)
    assert not gpu.graphs
    with Predictor(model) as predictor:
        assert predictor.backend == "tensorrt"


def test_each_gpu_version_and_precision_has_its_own_engine(gpu, model):
    Predictor(model).close()
    Predictor(model, precision="fp16").close()
    gpu.name = b"Other GPU"
    Predictor(model).close()
    gpu.version = sys.modules["tensorrt"].__version__ = gpu.version + ".1"
    Predictor(model).close()
    assert len(engines(model)) == len(gpu.graphs) == 4


@pytest.mark.parametrize("fault", ["foreign", "damaged"])
def test_an_engine_that_does_not_fit_is_rebuilt(gpu, model, fault):
    Predictor(model).close()
    (path,) = engines(model)
    if fault == "foreign":
        gpu.name = b"Other GPU"
        path.rename(path.with_name(path.name.replace("Double-RTX", "Other-GPU")))
    else:
        path.write_bytes(path.read_bytes()[:-9])
    assert_matches_the_cpu(model, "fp32")
    assert len(gpu.graphs) == 2


@pytest.mark.parametrize(
    "call",
    ["cudaGetDeviceCount", "cudaMalloc", "cudaMemcpyAsync", "parse", "build", "context", "address"],
)
def test_tensorrt_never_falls_back_and_auto_says_why_it_did(gpu, model, call):
    gpu.failing.add(call)
    with pytest.raises(IcnlmError, match=call) as failure:
        Predictor(model, backend="tensorrt")
    automatic = Predictor(model)
    assert automatic.backend == "onnxruntime"
    cause, remedy = str(failure.value).rsplit("; ", 1)
    assert cause in automatic.backend_reason
    assert "the onnxruntime backend" in remedy


def assert_only_auto_falls_back(gpu, model, icnlm, cause):
    with pytest.raises(IcnlmError, match=cause) as failure:
        Predictor(model, backend="tensorrt")
    assert gpu.is_idle(), "the error that is still held keeps GPU memory"
    assert "\n" not in str(failure.value)
    code, _, error = icnlm("engine", model)
    assert (code, error.splitlines()[-1]) == (1, f"error: {failure.value}")
    automatic = Predictor(model)
    assert (automatic.backend, engines(model)) == ("onnxruntime", [])
    assert automatic.predict(road()).status == FrameStatus.OK


@pytest.mark.parametrize(
    ("call", "kind"),
    [
        ("cudaGetDeviceProperties", AttributeError),
        ("parse", UnicodeError),
        ("build", MemoryError),
        ("load", TypeError),
        ("context", RuntimeError),
        ("cudaMalloc", OverflowError),
        ("address", TypeError),
        ("execute", ValueError),
    ],
)
def test_any_exception_of_the_bindings_is_one_line(gpu, model, icnlm, call, kind):
    gpu.raising[call] = kind
    assert_only_auto_falls_back(gpu, model, icnlm, f"{kind.__name__}: out of luck.*; check")


@pytest.mark.parametrize(
    ("name", "shape"), [("features", (1, -1)), ("scene", (-1, -160)), ("image", (0, 3, 66, 136))]
)
def test_an_open_dimension_is_refused(gpu, model, icnlm, name, shape):
    gpu.shapes[name] = shape
    assert_only_auto_falls_back(gpu, model, icnlm, f"leaves the shape of {name} open")


def test_a_broken_installation_is_one_line(gpu, model, icnlm):
    del sys.modules["tensorrt"].Logger
    assert_only_auto_falls_back(gpu, model, icnlm, "cannot start .*Logger")


def test_a_kept_engine_that_raises_is_built_again(gpu, model):
    Predictor(model).close()
    (path,) = engines(model)
    path.write_bytes(hashlib.sha256(b"no plan").digest() + b"no plan")
    with Predictor(model, backend="tensorrt"):
        assert len(gpu.graphs) == 2


def test_a_driver_that_is_too_old_is_named_with_its_remedy(gpu, model):
    gpu.failing.add("driver")
    assert "cuda-python>=12.6.2,<13" in Predictor(model).backend_reason


def test_an_onnx_runtime_that_is_too_old_is_refused(model, monkeypatch):
    monkeypatch.setattr("onnxruntime.__version__", "1.12.1")
    with pytest.raises(IcnlmError, match=r"1\.12\.1 is too old; run pip install"):
        Predictor(model, backend="onnxruntime")


def test_an_engine_that_disagrees_with_the_probes_is_refused_and_not_kept(gpu, model):
    gpu.skew = 0.05
    with pytest.raises(IcnlmError, match="disagrees"):
        Predictor(model, backend="tensorrt")
    assert not engines(model)


def test_the_double_rounds_to_half_precision(gpu, model):
    from icnlm_ros.pipeline import Pipeline

    pipeline = Pipeline(model, backend="tensorrt", precision="fp16")
    found = pipeline.backend.run(pipeline.model.probes["image"][0])["features"]
    assert np.array_equal(found, found.astype(np.float16))
    assert not np.allclose(found, pipeline.model.probes["features"][0], rtol=0, atol=1e-4)


def test_a_failure_while_driving_is_a_status(gpu, model):
    with Predictor(model) as predictor:
        gpu.failing.add("execute")
        assert predictor.predict(road()).status == FrameStatus.INFERENCE_FAILED
        gpu.failing.clear()
        gpu.raising["execute"] = RuntimeError
        assert "cannot run the engine (RuntimeError" in predictor.predict(road()).detail
        gpu.raising.clear()
        gpu.skew = float("nan")
        assert predictor.predict(road()).status == FrameStatus.INFERENCE_FAILED
        gpu.skew = 0.0
        assert predictor.predict(road()).status == FrameStatus.OK
    assert gpu.is_idle()
    assert predictor.predict(road()).status == FrameStatus.INFERENCE_FAILED


@pytest.mark.skipif(bool(importlib.util.find_spec("tensorrt")), reason="TensorRT is installed")
def test_without_tensorrt_the_error_names_the_extra(model, refused):
    assert "[tensorrt]" in refused("engine", model)


@pytest.mark.parametrize("precision", ["fp32", "fp16"])
@pytest.mark.parametrize("stored", ["model_v2", "model_v3", "model_v3_adopted"])
def test_a_stored_model_is_built_without_shape_arithmetic(gpu, tmp_path, stored, precision):
    import onnx

    assert_matches_the_cpu(shutil.copytree(FIXTURES / stored, tmp_path / "model"), precision)
    (built,) = map(onnx.load_from_string, gpu.graphs)
    assert "Shape" not in {node.op_type for node in built.graph.node}


def test_an_fp16_engine_needs_no_onnx_runtime(gpu, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    for name in ("onnx_graph", "half_precision"):
        monkeypatch.delitem(sys.modules, f"icnlm_ros.backends.{name}", raising=False)
    model = shutil.copytree(TRACK_MODEL, tmp_path / "model")
    with Predictor(model, backend="tensorrt", precision="fp16") as predictor:
        assert predictor.predict(road()).status == FrameStatus.OK


def test_without_onnx_an_fp32_engine_is_built_from_the_stored_graph(gpu, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "onnx", None)
    assert_matches_the_cpu(shutil.copytree(TRACK_MODEL, tmp_path / "model"), "fp32")
    assert gpu.graphs == [load_model(TRACK_MODEL).network]


@pytest.mark.parametrize("precision", ["fp32", "fp16"])
@pytest.mark.parametrize("kind", ["planar", "interleaved", "dense"])
def test_an_adopted_network_runs_too(gpu, kind, precision, tmp_path):
    pytest.importorskip("av", reason="adopting needs the [offline] extra")
    from support import adopted

    assert_matches_the_cpu(shutil.copytree(adopted.model(kind), tmp_path / "model"), precision)
