"""Frame k is taken at k / 20 seconds and steered k degrees."""

from fractions import Fraction

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from icnlm_ros import IcnlmError
from icnlm_ros.training.data.drives.video.nal_units import LossWatch, is_only_headers
from support import bag_builder as bags
from support.recordings import read
from support.videos import COUNT, encode, number_of

ENCODERS = ["libx264", "libx265"]


def message(kind, encoder, seconds, data):
    label, array = {"libx264": "h264", "libx265": "h265"}[encoder], np.frombuffer(data, "u1")
    if kind == "foxglove":
        return bags.make("foxglove_msgs/CompressedVideo", bags.time(seconds), "", array, label)
    if kind == "ffmpeg":
        fields = (bags.header(seconds), 64, 48, f"{encoder};yuv420p;bgr8", 0, 0, False, array)
        return bags.make("ffmpeg_image_transport_msgs/FFMPEGPacket", *fields)
    return bags.picture(seconds, data, label)


def shown(folder, encoder, packets, kind="image", stamped="when taken", lost=()):
    """Return the decoded frames' numbers, after checking that each has its own label."""
    messages = [("/steering", k / 20, bags.report(k / 20, k)) for k in range(COUNT)]
    for index, (number, data) in enumerate(packets):
        stamp = (number if stamped == "when taken" else index) / 20
        if index not in lost:
            messages.append(("/camera", index / 20 + 0.01, message(kind, encoder, stamp, data)))
    messages.sort(key=lambda each: each[1])
    drive, _, pictures, angles = read(bags.write_mcap(folder / "a.mcap", messages))
    numbers = [number_of(picture) for picture in pictures]
    assert angles == pytest.approx(numbers, abs=1e-4)
    assert drive.missing_frames == COUNT - len(lost) - len(numbers)
    return numbers


@pytest.mark.parametrize("kind", ["image", "foxglove", "ffmpeg"])
@pytest.mark.parametrize("reordered", [False, True])
@pytest.mark.parametrize("encoder", ENCODERS)
def test_every_frame(tmp_path, encoder, reordered, kind):
    assert shown(tmp_path, encoder, encode(encoder, reordered), kind) == list(range(COUNT))


@pytest.mark.parametrize("open_groups", [False, True])
@pytest.mark.parametrize("encoder", ENCODERS)
def test_reordered_frames_that_are_stamped_when_sent(tmp_path, encoder, open_groups):
    packets = encode(encoder, True, open_groups)
    assert shown(tmp_path, encoder, packets, stamped="when sent")[:25] == list(range(25))
    late = shown(tmp_path, encoder, packets, stamped="when sent", lost=(0, 1, 28, 29))
    assert set(range(11, 21)) <= set(late)


@pytest.mark.parametrize("lost", [(0, 1, 2), (1,), (5,), (9,), (10,), (11, 12)], ids=str)
@pytest.mark.parametrize("reordered", [False, True])
@pytest.mark.parametrize("encoder", ENCODERS)
def test_a_late_start_or_a_lost_packet(tmp_path, encoder, reordered, lost):
    numbers = shown(tmp_path, encoder, encode(encoder, reordered, reordered), lost=lost)
    assert numbers[-10:] == list(range(20, COUNT))


def test_a_torn_packet_costs_the_frames_up_to_the_next_key(tmp_path):
    packets = encode("libx264", False)
    packets[10] = (10, packets[10][1][: len(packets[10][1]) // 2])
    assert shown(tmp_path, "libx264", packets) == [*range(10), *range(20, COUNT)]


def test_headers_in_a_message_of_their_own(tmp_path):
    packets = encode("libx264", False)
    cut = packets[0][1].index(b"\0\0\1\x65")
    messages = [("/camera", 0, bags.picture(None, packets[0][1][:cut], "h264"))]
    for number, data in [(0, packets[0][1][cut:]), *packets[1:]]:
        messages.append(("/camera", number / 20, bags.picture(number / 20, data, "h264")))
        messages.append(("/steering", number / 20, bags.report(number / 20, number)))
    drive, _, pictures, angles = read(bags.write_mcap(tmp_path / "a.mcap", messages))
    assert list(map(number_of, pictures)) == angles.round().tolist() == list(range(COUNT))
    assert not drive.notes


def test_a_video_without_a_key_frame(tmp_path):
    with pytest.raises(IcnlmError, match="no key frame"):
        shown(tmp_path, "libx264", encode("libx264", False)[1:9])


@given(st.lists(st.sampled_from([b"\0\0\1", b"\x67\x64", b"\x61"]) | st.binary(max_size=9)))
def test_any_bytes_can_be_searched_for_headers(parts):
    data = b"".join(parts)
    assert LossWatch(data).follows_a_loss(data) in (True, False)
    assert not is_only_headers("h264", data + b"\0\0\1\x65")


@pytest.mark.parametrize("lost", [None, 12])
@pytest.mark.parametrize(
    ("encoder", "label"), [("libvpx", "vp8"), ("libvpx-vp9", "vp9"), ("libsvtav1", "av1")]
)
def test_a_loss_in_a_codec_that_numbers_no_pictures(tmp_path, encoder, label, lost):
    codec = av.CodecContext.create(encoder, "w")
    codec.width, codec.height, codec.pix_fmt, codec.gop_size = 64, 64, "yuv420p", 10
    codec.time_base, packets = Fraction(1, 20), []
    codec.options = {"lag-in-frames": "0", "keyint_min": "10", "svtav1-params": "pred-struct=1"}
    for number in range(30):
        frame = av.VideoFrame.from_ndarray(
            np.full((64, 64, 3), 8 * number, np.uint8), format="rgb24"
        )
        frame.pts = number
        packets += codec.encode(frame)
    messages = []
    for k, packet in enumerate([*packets, *codec.encode(None)]):
        messages.append(("/steering", k / 20, bags.report(k / 20, k)))
        late = k / 20 + 0.04 * (k == 4)  # a stamp that is only late is no loss
        messages += [("/camera", late, bags.picture(late, bytes(packet), label))] * (k != lost)
    drive, _, pictures, _ = read(bags.write_mcap(tmp_path / "a.mcap", messages))
    expected = [k for k in range(30) if lost is None or not lost <= k < 20]
    assert [each.rgb().mean() / 8 for each in pictures] == pytest.approx(expected, abs=0.6)
    assert ("lost packets" in " ".join(drive.notes)) == bool(lost)
