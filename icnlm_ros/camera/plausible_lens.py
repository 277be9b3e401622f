"""Detection of calibrations that cannot be the camera's own."""

from collections.abc import Sequence

import numpy as np

from icnlm_ros.camera.lens import Lens
from icnlm_ros.errors import IcnlmError

# What these drivers publish for any camera: fx, fy, cx and cy, and the first two coefficients.
_SAMPLES = {
    "usb_cam": ((438.783367, 437.302876, 305.593336, 243.738352), (-0.361976, 0.110510)),
    "gscam": ((467.14110, 465.42608, 158.56653, 131.37432), (-0.16999, 0.31931)),
}
_OFF_CENTRE = 0.15  # of the size; a matrix for 1280x720 is 0.17 off in frames of 1920x1080
_CROPPED_RATIO = 1.7  # a wider frame may have had its sky or bonnet cropped off
_MAX_FOCAL_RATIO = 1.15  # the larger focal length over the smaller
_SENSOR_RATIOS = (1.2, 1.8)  # the aspect ratios that a squeezed frame may have come from


class ImplausibleLensError(IcnlmError):
    def __init__(self, text: str, lens: Lens) -> None:
        super().__init__(text)
        self.lens = lens


def sample_of(k: Sequence[float], d: Sequence[float]) -> str:
    """Return the driver whose sample calibration this is, even if rescaled, or an empty string."""
    for driver, (matrix, distortion) in _SAMPLES.items():
        same_matrix = np.allclose([k[0], k[4], k[2], k[5]], matrix, rtol=0, atol=1e-3)
        if same_matrix or np.allclose([*d, 0, 0][:2], distortion, rtol=0, atol=1e-6):
            return driver
    return ""


def doubt_of(lens: Lens) -> str:
    """Return why an uncropped sensor cannot have this lens, or an empty string."""
    (across, down), (column, row) = lens.focal_lengths, lens.centre
    ratio = across * lens.aspect_ratio / down
    squeezed = _SENSOR_RATIOS[0] <= down / across <= _SENSOR_RATIOS[1]
    if (factor := max(ratio, 1 / ratio)) > _MAX_FOCAL_RATIO and not squeezed:
        return (
            f"its two focal lengths differ by a factor of {factor:.2g}, so the calibration has "
            "not converged"
        )
    vertical = 0.5 if lens.aspect_ratio > _CROPPED_RATIO else _OFF_CENTRE
    if abs(column - 0.5) > _OFF_CENTRE or abs(row - 0.5) > vertical:
        return (
            f"its centre lies at {column:.3f} of the width and {row:.3f} of the height, so its "
            "matrix is for another size (frames that are cut need the sensor's size and a roi)"
        )
    return ""
