"""Time the prediction for a decoded 1164x874 frame against a point-only PilotNet.

The frames are a sequence at 20 Hz, so one in four also runs the health path.

usage: frame.py [MODEL IMAGE]
"""

import io
import itertools
import sys
import warnings

import cv2
import numpy as np
import torch
from pictures import ENDLESS, moving_pictures
from threadpoolctl import threadpool_limits
from verdict import check, finish, measure_times

from icnlm_ros import FrameStatus, Predictor
from icnlm_ros.training.network.pilotnet import PilotNet
from icnlm_ros.training.recipes import RECIPES
from support.fixtures import LATEST_MODEL

# isort: split
import onnxruntime  # after icnlm_ros, which switches its telemetry off

model, image = sys.argv[1:] or (LATEST_MODEL, None)
torch.set_num_threads(1)
cv2.setNumThreads(1)
threadpool_limits(1)
stamps = itertools.count(0.0, 0.05)
frames = moving_pictures((1164, 874), image)
predictor = Predictor(model, backend="onnxruntime", frozen_repeats=ENDLESS)


class PointOnly(PilotNet):
    """The network of the paper's authors, which predicts an angle and no distribution."""

    def forward(self, images):
        return self.output(self.features(self.hidden(self.convolve(images)[1])))


network, graph = PointOnly(RECIPES["paper"]).eval(), io.BytesIO()
with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    torch.onnx.export(
        network, (torch.zeros(1, 3, 66, 200),), graph, input_names=["image"], dynamo=False
    )
options = onnxruntime.SessionOptions()
options.intra_op_num_threads = options.inter_op_num_threads = 1
session = onnxruntime.InferenceSession(graph.getvalue(), options, ["CPUExecutionProvider"])


def ours(frame):
    assert predictor.predict(frame, next(stamps)).status == FrameStatus.OK


def authors_input(frame):
    return cv2.resize(frame, (291, 218))[76:142, 45:245].transpose(2, 0, 1)[None].astype(np.float32)


@torch.inference_mode()
def in_torch(frame):
    return network(torch.from_numpy(authors_input(frame))).item()


def in_onnx_runtime(frame):
    return session.run(None, {"image": authors_input(frame)})[0].item()


assert abs(in_torch(frames[0]) - in_onnx_runtime(frames[0])) < 1e-4
times = measure_times(
    {each.__name__: (each, frames) for each in (ours, in_torch, in_onnx_runtime)}, 100
)


def ratio(average, baseline):
    return average(times["ours"]) / average(times[baseline])


check("median / torch's", ratio(np.median, "in_torch"), at_most=0.5, floor=0.9)
check("median / ONNX Runtime's", ratio(np.median, "in_onnx_runtime"), at_most=0.8, floor=1.6)
check("mean / ONNX Runtime's", ratio(np.mean, "in_onnx_runtime"), at_most=1.3, floor=2.05)
finish()
