"""Converting drives to one rosbag2 recording."""

from collections.abc import Sequence
from pathlib import Path

from icnlm_ros.camera.camera_info import CameraInfo
from icnlm_ros.camera.lens import Lens
from icnlm_ros.common.destinations import check_new_folder
from icnlm_ros.common.files import atomic_folder
from icnlm_ros.common.names import readable
from icnlm_ros.common.units import NANOSECONDS
from icnlm_ros.errors import DamageError
from icnlm_ros.training.common.progress import progress
from icnlm_ros.training.data.drives.bags.writer import BagWriter
from icnlm_ros.training.data.drives.drive import Drive
from icnlm_ros.training.data.replay.playback import GAP_BETWEEN_DRIVES, shots


def write_bag(
    drives: Sequence[Drive], out: Path, image_format: str, lens: Lens | None = None
) -> int:
    """Write all drives to one bag, and return the number of frames.

    Stamps are kept, but a drive that does not follow on from the one before is shifted to do so.
    """
    check_new_folder(out)
    count = shift = last = 0
    with atomic_folder(out, replace=False) as staging:
        writer, inner = None, staging / readable(out.name)  # rosbags names the files after it
        for shot in progress(shots(drives), "writing", "frames"):
            if writer is None:
                ratio = shot.steering_ratio
                rendered = any(drive.rendered for drive in drives)
                writer = BagWriter(inner, ratio, rendered)
            elif shot.first and not 0 < shot.stamp + shift - last <= NANOSECONDS:
                shift = last + round(GAP_BETWEEN_DRIVES * NANOSECONDS) - shot.stamp
            last = shot.stamp + shift
            to_bag_car = ratio / shot.steering_ratio if ratio and shot.steering_ratio else 1.0
            writer.write_labels(last, shot.wheel_angle * to_bag_car, shot.speed)
            if lens is not None and shot.rgb is not None:
                writer.write_camera_info(last, CameraInfo.from_lens(lens, *shot.rgb.shape[1::-1]))
            writer.write_image(last, shot.rgb, image_format)
            count += 1
        if writer is None:
            raise DamageError(f"{drives[0].path}: has no frames")
        writer.close()
        for file in list(inner.iterdir()):
            file.rename(staging / file.name)
        inner.rmdir()
    return count
