"""The subscription to a camera, which follows the transport and reliability that it offers."""

import itertools
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription
from sensor_msgs.msg import CompressedImage, Image

from icnlm_ros.common.units import NANOSECONDS, stamp_to_nanoseconds
from icnlm_ros.handover.sources import Origin

TRANSPORTS = ("auto", "raw", "compressed")
RELIABILITIES = ("auto", "best_effort", "reliable")
SILENCE = 0.5  # [s] without a frame

_TRIAL_FRAMES = 5  # from the other transport alone before a switch, as both restart after a pause
_RELIABLE_DEPTH = 4  # a retransmitted frame arrives together with those after it


@dataclass(eq=False)
class _Feed:
    compressed: bool
    reliable: bool
    subscription: Any = None
    frames: int = 0


class CameraInput:
    """Calls ``on_image`` with each image and its origin.

    One subscription is in use at a time, so that no frame is answered twice or compressed in vain.
    A second one runs only on trial, until it has shown that it delivers.
    """

    def __init__(
        self,
        node: Node,
        transport: str,
        reliability: str,
        on_image: Callable[[Any, Origin], None],
    ) -> None:
        self._node, self._on_image = node, on_image
        self._transport, self._reliability = transport, reliability
        self._heard, self._stamp = time.monotonic() - SILENCE, 0
        self._idle_after = 0.0  # when the node will have idled for as long as the last frame took
        self._trial: _Feed | None = None
        self._feed = self._open(transport == "compressed")
        self.publishers: list[str] = []

    @property
    def topic(self) -> str:
        return self._topic(self._feed.compressed)

    @property
    def silent(self) -> bool:
        return time.monotonic() - self._heard >= SILENCE

    def close(self) -> None:
        self._end_trial()
        self._node.destroy_subscription(self._feed.subscription)

    def follow(self) -> None:
        """Adapt the subscription to the current publishers. Call this periodically."""
        feed = self._feed
        offers = self._offers(feed.compressed)
        self.publishers = [f"{o.node_namespace.rstrip('/')}/{o.node_name}" for o in offers]
        mismatched = bool(offers) and self._wants_reliable(offers) != feed.reliable
        if not self.silent:
            self._set_trial(feed.compressed if mismatched else None)
        elif mismatched:
            self._switch_to(self._open(feed.compressed))
        else:
            other = not feed.compressed
            self._set_trial(other if self._transport == "auto" and self._offers(other) else None)

    def mismatch(self) -> str:
        """Return why the publishers cannot serve this subscription, or an empty string."""
        offers = self._offers(self._feed.compressed)
        if not offers:
            return f"nothing publishes {self.topic}"
        kind = f"sensor_msgs/msg/{self._feed.subscription.msg_type.__name__}"
        if all(offer.topic_type != kind for offer in offers):
            hint = "; name it without /compressed" if self.topic.endswith("/compressed") else ""
            return f"{self.topic} is a {offers[0].topic_type}, not a {kind}{hint}"
        if self._feed.reliable and not any(map(_is_reliable, offers)):
            return f"QoS mismatch, {self.topic} is best effort; set image_reliability to auto"
        return ""

    def _topic(self, compressed: bool) -> str:
        """Resolve the topic. As in image_transport, ``image/compressed`` follows ``image``."""
        if not compressed:
            return str(self._node.resolve_topic_name("image"))
        own = self._node.resolve_topic_name("image/compressed")
        remapped = own != self._node.resolve_topic_name("image/compressed", only_expand=True)
        return str(own) if remapped else f"{self._topic(False)}/compressed"

    def _offers(self, compressed: bool) -> list[Any]:
        return list(self._node.get_publishers_info_by_topic(self._topic(compressed)))

    def _wants_reliable(self, offers: list[Any]) -> bool:
        """Prefer reliable delivery, which resends lost fragments, if all publishers offer it."""
        if self._reliability != "auto":
            return self._reliability == "reliable"
        return bool(offers) and all(map(_is_reliable, offers))

    def _open(self, compressed: bool) -> _Feed:
        feed = _Feed(compressed, self._wants_reliable(self._offers(compressed)))

        def with_info(image: Any, info: Mapping[str, Any]) -> None:
            # Frames that piled up while the node was busy give way to the newest one.
            waiting = [(image, info), *_take_waiting(feed.subscription)]
            for each, each_info in waiting if time.monotonic() > self._idle_after else waiting[-1:]:
                self._receive(feed, each, _origin(each_info))

        def plain(image: Any) -> None:
            with_info(image, {})

        reliability = ReliabilityPolicy.RELIABLE if feed.reliable else ReliabilityPolicy.BEST_EFFORT
        feed.subscription = self._node.create_subscription(
            CompressedImage if compressed else Image,
            self._topic(compressed) if compressed else "image",
            with_info if hasattr(Subscription, "CallbackType") else plain,  # Humble has none
            QoSProfile(depth=_RELIABLE_DEPTH if feed.reliable else 1, reliability=reliability),
        )
        return feed

    def _set_trial(self, compressed: bool | None) -> None:
        """Put this transport on trial, or end the trial if it is None."""
        if compressed is None:
            self._end_trial()
            return
        wanted = (compressed, self._wants_reliable(self._offers(compressed)))
        if self._trial is None or (self._trial.compressed, self._trial.reliable) != wanted:
            self._end_trial()
            self._trial = self._open(compressed)

    def _end_trial(self) -> None:
        if self._trial is not None:
            self._node.destroy_subscription(self._trial.subscription)
        self._trial = None

    def _switch_to(self, feed: _Feed) -> None:
        if feed is self._trial:
            self._trial = None
        self.close()
        self._feed = feed

    def _receive(self, feed: _Feed, image: Any, origin: Origin) -> None:
        feed.frames += 1
        stamp = stamp_to_nanoseconds(image.header.stamp)
        if feed is self._trial and self._has_passed(feed):
            self._switch_to(feed)
            if stamp and 0 <= self._stamp - stamp < SILENCE * NANOSECONDS:
                return  # the previous subscription has already delivered this frame
        if feed is self._feed:
            self._heard, self._stamp = time.monotonic(), stamp
            self._on_image(image, origin)
            self._idle_after = 2 * time.monotonic() - self._heard

    def _has_passed(self, trial: _Feed) -> bool:
        if trial.compressed == self._feed.compressed:
            return True
        return self.silent and (trial.frames >= _TRIAL_FRAMES or not self.publishers)


def _take_waiting(subscription: Any) -> list[tuple[Any, Mapping[str, Any]]]:
    with subscription.handle:
        taken = iter(lambda: subscription.handle.take_message(subscription.msg_type, False), None)
        return list(itertools.islice(taken, _RELIABLE_DEPTH))


def _origin(info: Mapping[str, Any]) -> Origin:
    """Read the sequence number (after Humble, not on Cyclone) and the publisher (after Jazzy)."""
    publisher = info.get("publisher_gid") or {}
    return Origin(info.get("publication_sequence_number"), publisher.get("data"))


def _is_reliable(offer: Any) -> bool:
    return bool(offer.qos_profile.reliability == ReliabilityPolicy.RELIABLE)
