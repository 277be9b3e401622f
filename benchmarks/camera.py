"""Time the prediction for a 1920x1440 message in each camera encoding.

usage: camera.py [MODEL IMAGE]    The default is rendered frames with sensor noise.
"""

import itertools
import sys

import cv2
import numpy as np
from pictures import ENDLESS, moving_pictures
from threadpoolctl import threadpool_limits
from verdict import check, finish, median_times

from icnlm_ros import FrameStatus, Predictor
from support.fixtures import LATEST_MODEL, encoded

model, image = sys.argv[1:] or (LATEST_MODEL, None)
cv2.setNumThreads(1)
threadpool_limits(1)
noise = np.random.default_rng(0).normal(0, 2, (1440, 1920, 1))
frames = [
    np.clip(scene + np.roll(noise, 7 * k), 0, 255).astype(np.uint8)
    for k, scene in enumerate(moving_pictures((1920, 1440), image))
]
predictor, stamps = (
    Predictor(model, backend="onnxruntime", frozen_repeats=ENDLESS),
    itertools.count(0, 0.05),
)


def predict(message):
    assert predictor.predict(message, next(stamps)).status == FrameStatus.OK


def decode(message):
    """Decode a JPEG at a quarter of its size, which still reads every coefficient."""
    cv2.imdecode(np.frombuffer(message.data, np.uint8), cv2.IMREAD_REDUCED_COLOR_4)


cases = {
    encoding: (predict, [encoded(frame, encoding) for frame in frames])
    for encoding in ("bgr8", "yuyv", "nv12", "bayer_rggb8", "jpeg")
}
jpegs = cases["jpeg"][1]
print(f"a JPEG has {len(jpegs[0].data) / 1000:.0f} kB")
times = median_times({**cases, "OpenCV's decoding alone": (decode, jpegs)}, 32)
least = times["OpenCV's decoding alone"] + times["bgr8"]
check("jpeg / (OpenCV's decoding + bgr8)", times["jpeg"] / least, at_most=1.1, floor=1.5)
for encoding in ("yuyv", "nv12", "bayer_rggb8"):
    check(f"{encoding} / bgr8", times[encoding] / times["bgr8"], at_most=1.25, floor=1.6)
finish()
