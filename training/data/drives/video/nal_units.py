"""Parsing the few H.264 and H.265 header fields that the decoder does not expose."""

from collections.abc import Iterator

_START = b"\0\0\1"
_HEADER_BYTES = 512  # are enough for any header that is read here
_SLICE, _KEY_SLICE, _SEQUENCE = 1, 5, 7  # H.264's NAL unit types
_FIRST_OTHER_HEVC_UNIT = 32
_HIGH_PROFILES = (44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244)


def _units(data: bytes) -> Iterator[bytes]:
    """Yield the first bytes of each NAL unit in a stream with start codes."""
    at = 0
    while (at := data.find(_START, at) + len(_START)) >= len(_START) and at < len(data):
        yield data[at : at + _HEADER_BYTES]


def _sized_units(data: bytes, size_bytes: int) -> Iterator[bytes]:
    """Yield the first bytes of each length-prefixed NAL unit, as in MP4."""
    at = 0
    while (start := at + size_bytes) < len(data):
        yield data[start : start + _HEADER_BYTES]
        at = start + int.from_bytes(data[at:start], "big")


def is_only_headers(codec: str, data: bytes) -> bool:
    """Return whether a packet has no picture, as when an encoder sends its parameter sets alone."""
    if codec not in ("h264", "hevc") or _START not in data[:4]:
        return False
    if codec == "hevc":
        return all(unit[0] >> 1 >= _FIRST_OTHER_HEVC_UNIT for unit in _units(data))
    return not any(_SLICE <= unit[0] & 31 <= _KEY_SLICE for unit in _units(data))


class LossWatch:
    """A detector of lost H.264 reference pictures, by gaps in ``frame_num``.

    The decoder conceals such a loss, and then shows an older scene up to the next key frame.
    """

    def __init__(self, extradata: bytes) -> None:
        self._size_bytes = self._width = 0
        self._last: int | None = None
        if extradata[:1] == b"\1" and len(extradata) > 8:
            self._size_bytes, self._width = 1 + (extradata[4] & 3), _number_width(extradata[8:])
        else:
            self.follows_a_loss(extradata)

    def follows_a_loss(self, packet: bytes) -> bool:
        for unit in _sized_units(packet, self._size_bytes) if self._size_bytes else _units(packet):
            kind, is_reference = unit[0] & 31, bool(unit[0] >> 5)
            if kind == _SEQUENCE:
                self._width = _number_width(unit)
            elif kind in (_SLICE, _KEY_SLICE) and self._width:
                bits = _Bits(unit)
                bits.skip_codes(3)  # the first block, the slice's type and its parameter set
                number, last = bits.take(self._width), self._last
                self._last = number if is_reference else number - 1
                return kind == _SLICE and last is not None and (number - last) % 2**self._width > 1
        return False


def _number_width(sequence: bytes) -> int:
    """Return the width of ``frame_num`` in bits from a sequence parameter set, or 0 if unknown."""
    bits = _Bits(sequence)
    profile = bits.take(24) >> 16
    bits.skip_codes(1)
    if profile in _HIGH_PROFILES:
        full_chroma = bits.code() == 3
        if full_chroma and bits.take(1):
            return 0  # separate colour planes change the layout of the slice header
        bits.skip_codes(2)
        if bits.take(2) & 1:
            for matrix in range(12 if full_chroma else 8):
                if bits.take(1):
                    _skip_matrix(bits, 16 if matrix < 6 else 64)
    width = bits.code() + 4
    return width if width <= 16 else 0


def _skip_matrix(bits: "_Bits", size: int) -> None:
    scale = 8
    for _ in range(size):
        code = bits.code()
        scale = (scale + ((code + 1) // 2 if code % 2 else -code // 2)) % 256
        if not scale:
            return


class _Bits:
    """A NAL unit's payload as a bit stream. Every bit past its end reads as 1."""

    def __init__(self, unit: bytes) -> None:
        content = unit[1:].replace(b"\0\0\3", b"\0\0")
        self._value, self._left = int.from_bytes(content, "big"), 8 * len(content)

    def take(self, count: int) -> int:
        self._left -= count
        return (self._value >> self._left if self._left >= 0 else -1) & (2**count - 1)

    def code(self) -> int:
        """Read an unsigned exponential-Golomb code."""
        zeros = 0
        while not self.take(1):
            zeros += 1
        return (1 << zeros) - 1 + self.take(zeros)

    def skip_codes(self, count: int) -> None:
        for _ in range(count):
            self.code()
