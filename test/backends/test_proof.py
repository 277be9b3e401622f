"""The probe check, on a backend that returns the stored outputs with a known error."""

import numpy as np
import pytest

from icnlm_ros import IcnlmError
from icnlm_ros.backends.proof import prove
from icnlm_ros.model.folder import NETWORK_OUTPUTS, load_model
from support.fixtures import FORMAT_3_MODEL, MODEL, TRACK_MODEL


class Distorted:
    name, closed = "distorted", False

    def __init__(self, model, output, change):
        outputs = {name: each.copy() for name, each in model.probes.items() if name != "image"}
        varying = np.ptp(outputs[output], axis=0) > 0
        outputs[output][:, varying] = change(outputs[output])[:, varying]
        self._rows = iter([{name: outputs[name][[i]] for name in outputs} for i in range(4)])

    def run(self, image):
        return next(self._rows)

    def close(self):
        self.closed = True


@pytest.fixture(params=[MODEL, TRACK_MODEL, FORMAT_3_MODEL], ids=["1", "2", "3"])
def model(request):
    return load_model(request.param)


def refusal(model, output, change):
    backend = Distorted(model, output, change)
    with pytest.raises(IcnlmError, match="disagrees") as failure:
        prove(backend, model, "fp16")
    assert backend.closed
    return str(failure.value)


@pytest.mark.parametrize("output", NETWORK_OUTPUTS)
def test_rounding_passes_and_11_percent_low_does_not(model, output):
    rounded = Distorted(model, output, lambda values: values.astype(np.float16))
    prove(rounded, model, "fp16")
    assert not rounded.closed
    assert output in refusal(model, output, lambda values: 0.89 * values)


def test_small_errors_that_all_move_the_mean_are_refused(model):
    features = model.probes["features"]
    step = 0.015 * np.abs(features[:, np.ptp(features, axis=0) > 0]).max()
    weights, directions = model.head.head.copula.beta.mean(axis=0), model.head.head.directions
    signs = np.sign(weights if directions is None else directions @ weights)
    direction = np.concatenate([signs, -signs])[: features.shape[1]]  # the mirror image's follow
    assert "the mean" in refusal(model, "features", lambda values: values + step * direction)
