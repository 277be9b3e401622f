"""Joining bags that were recorded at the same time, one with the camera and others without."""

import itertools
from contextlib import suppress

from icnlm_ros.errors import IcnlmError
from icnlm_ros.training.data.drives.bags.bag import DISTRIBUTION_TYPE, Bag
from icnlm_ros.training.data.drives.drive import Drive


def joined(drives: list[Drive]) -> list[Drive]:
    """Return the drives, with each bag that has no camera merged into those that it overlaps."""
    cameras, others = list[Bag](), list[Bag]()
    bags = [drive for drive in drives if isinstance(drive, Bag)]
    for bag in bags if bags[1:] else []:
        with suppress(IcnlmError):  # the damage is reported when the bag is read
            has_frames = bag.cameras() or bag.topics_of(DISTRIBUTION_TYPE)
            (cameras if has_frames else others).append(bag)
    used: set[Drive] = set()
    for bag in cameras if others else []:
        beside = [other for other in others if _overlap(bag, other) and _adds_to(bag, other)]
        if any(_overlap(*two) and not _adds_to(*two) for two in itertools.combinations(beside, 2)):
            bag.note("several bags with the same topics overlap it in time; name only its own")
        elif beside:
            bag.storage.add([other.path for other in sorted(beside, key=lambda b: b.storage.span)])
            bag.note(f"is read together with {', '.join(other.name for other in beside)}")
            used.update(beside)
    return [drive for drive in drives if drive not in used]


def _overlap(first: Bag, second: Bag) -> bool:
    starts, ends = zip(first.storage.span, second.storage.span, strict=True)
    return max(starts) < min(ends)


def _adds_to(bag: Bag, other: Bag) -> bool:
    """Return whether ``other`` has a topic that ``bag`` lacks, unlike a second run of it."""
    return bool(other.storage.topics.keys() - bag.storage.topics.keys())
