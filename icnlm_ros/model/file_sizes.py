"""Whether a model's file is as long as it should be, from a few of its bytes.

The manifests of formats 1 and 2 hold no sizes, but each kind of file shows where it ends.
"""

import os
from typing import IO

_LARGEST_JSON = 2**28  # [bytes] the manifest of a model of 2,000 drives has about 2 MB
_JSON_TAIL = 64  # [bytes]
_ZIP_END, _ZIP_END_LENGTH = b"PK\x05\x06", 22
_LARGEST_PROTOBUF = 2**31
_MOST_ONNX_FIELDS = 100_000
_NUMBER, _SIZED = 0, 2  # the two kinds of protobuf field at the top of an ONNX file
_LONGEST_VARINT = 10  # [bytes]


def has_right_size(name: str, stream: IO[bytes]) -> bool:
    """True for a kind of file that does not show it. The stream is left at its start."""
    check = {".json": _json_ends, ".npz": _zip_ends, ".onnx": _onnx_ends}.get(
        os.path.splitext(name)[1]
    )
    right = check is None or check(stream, stream.seek(0, os.SEEK_END))
    stream.seek(0)
    return right


def _json_ends(stream: IO[bytes], size: int) -> bool:
    stream.seek(max(size - _JSON_TAIL, 0))
    return size <= _LARGEST_JSON and stream.read(_JSON_TAIL).rstrip().endswith(b"}")


def _zip_ends(stream: IO[bytes], size: int) -> bool:
    stream.seek(max(size - _ZIP_END_LENGTH, 0))
    return stream.read(len(_ZIP_END)) == _ZIP_END


def _onnx_ends(stream: IO[bytes], size: int) -> bool:
    """Steps from field to field. The last must end where the file does."""
    stream.seek(0)
    for _ in range(_MOST_ONNX_FIELDS):
        key, value = _varint(stream), _varint(stream)
        if key is None or value is None:
            return False
        field, kind = divmod(key, 8)
        end = stream.tell() + (value if kind == _SIZED else 0)
        if field == 0 or kind not in (_NUMBER, _SIZED) or end > min(size, _LARGEST_PROTOBUF):
            return False
        if stream.seek(end) == size:
            return True
    return False


def _varint(stream: IO[bytes]) -> int | None:
    """Seven bits a byte, lowest first; the eighth says that more follow."""
    value = 0
    for place in range(_LONGEST_VARINT):
        if not (byte := stream.read(1)):
            return None
        value |= (byte[0] & 0x7F) << 7 * place
        if byte[0] < 0x80:
            return value
    return None
