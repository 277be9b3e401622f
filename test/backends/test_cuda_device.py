"""The CUDA runtime calls of the TensorRT backend, on a real GPU. They need no TensorRT."""

import re
from contextlib import ExitStack

import numpy as np
import pytest

from icnlm_ros import IcnlmError

pytestmark = pytest.mark.gpu


@pytest.fixture
def cuda():
    from icnlm_ros.backends import cuda_device

    return cuda_device


def test_the_gpu_is_named_with_its_compute_capability(cuda):
    assert re.fullmatch(r"[ -~]+ sm\d{2,3}", cuda.describe_gpu())


@pytest.mark.parametrize("shape", [(1, 1), (1, 66, 200, 3), (1, 3, 1080, 1920)])
def test_a_tensor_comes_back_from_the_gpu_unchanged(cuda, shape):
    values = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    with ExitStack() as cleanup:
        stream, buffer = cuda.Stream(cleanup), cuda.Buffer(shape, cleanup)
        buffer.host[:] = values
        buffer.upload(stream)
        stream.synchronize()
        buffer.host[:] = 0
        buffer.download(stream)
        stream.synchronize()
        assert np.array_equal(buffer.host, values)


def test_the_gpus_memory_is_freed(cuda):
    runtime = cuda.cudart
    with ExitStack() as cleanup:
        address = cuda.Buffer((1024, 1024), cleanup).device
        assert runtime.cudaMemset(address, 0, 4) == (runtime.cudaError_t.cudaSuccess,)
    assert runtime.cudaMemset(address, 0, 4) == (runtime.cudaError_t.cudaErrorInvalidValue,)


def test_a_failed_call_is_an_error_that_names_it(cuda):
    with pytest.raises(IcnlmError, match="cudaMalloc failed with cudaErrorMemoryAllocation"):
        cuda._call(cuda.cudart.cudaMalloc, 2**50)
