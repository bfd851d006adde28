"""A JointState straight from and to its bytes, as little-endian CDR, which is how ROS 2 sends it.

A stream is four such topics at the dVRK's full rate, and Cyclone's general code spends most of a core on them.
"""

import struct
from functools import lru_cache

from .topics import Joints

HEADER = b"\0\1\0\0"
_START, _COUNT = struct.Struct("<4siI"), struct.Struct("<I")
_labels: dict[int, tuple[bytes, tuple[str, ...]]] = {}  # by a message's length: an arm repeats them in each


def read_joints(data: bytes) -> Joints:
    _, seconds, nanoseconds = _START.unpack_from(data)
    if not (known := _labels.get(len(data))) or not data.startswith(known[0], _START.size):
        known = _labels[len(data)] = _read_labels(data)
    at, parts = _START.size + len(known[0]), []
    for _ in range(3):
        (count,) = _COUNT.unpack_from(data, at)
        at += 4 + (at % 8 if count else 0)  # a double is aligned from the header's end
        parts.append(struct.unpack_from(f"<{count}d", data, at))
        at += 8 * count
    return Joints(seconds + 1e-9 * nanoseconds, parts[0], parts[1], parts[2], known[1])


def write_joints(joints: Joints) -> bytes:
    data = _START.pack(HEADER, *divmod(round(joints.stamp * 1e9), 10**9)) + _written_labels(tuple(joints.names))
    for part in joints[1:4]:
        data += struct.pack(f"<I{len(data) % 8 if len(part) else 0}x{len(part)}d", len(part), *part)
    return data


def _read_labels(data: bytes) -> tuple[bytes, tuple[str, ...]]:
    """The bytes of the frame and the names, and those names."""
    _, at = _read_text(data, _START.size)
    (count,), at, names = _COUNT.unpack_from(data, at), at + 4, []
    for _ in range(count):
        name, at = _read_text(data, at)
        names.append(name)
    return data[_START.size : at], tuple(names)


def _read_text(data: bytes, at: int) -> tuple[str, int]:
    (size,) = _COUNT.unpack_from(data, at)
    return data[at + 4 : at + 3 + size].decode(), at + 4 + size + -size % 4


@lru_cache(maxsize=16)
def _written_labels(names: tuple[str, ...]) -> bytes:
    frame, *texts = (
        _COUNT.pack(len(text) + 1) + text + bytes(4 - len(text) % 4) for text in map(str.encode, ("", *names))
    )
    return frame + _COUNT.pack(len(names)) + b"".join(texts)
