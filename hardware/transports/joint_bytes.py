"""Fast reading and writing of a JointState message as bytes, in the little-endian CDR encoding that ROS 2 sends.

A stream receives four such topics at the dVRK's full rate, and Cyclone's general code spends most of a core on them.
"""

import struct
from functools import lru_cache

from .topics import Joints

HEADER = b"\0\1\0\0"
"""The four bytes that begin a ROS 2 message in little-endian CDR, the binary format in which DDS sends messages."""
_HEADER_AND_STAMP = struct.Struct("<4siI")
_COUNT = struct.Struct("<I")
_label_cache: dict[int, tuple[bytes, tuple[str, ...]]] = {}
"""A cache of the frame ID and the joint names in JointState messages, keyed by the message's length in bytes.

Each value is a result of `_read_labels`. An arm sends the same names in every message, so they are decoded once.
"""


def read_joints(data: bytes) -> Joints:
    """Decode a JointState message from its bytes, in little-endian CDR."""
    _, seconds, nanoseconds = _HEADER_AND_STAMP.unpack_from(data)
    labels = _label_cache.get(len(data))
    if not labels or not data.startswith(labels[0], _HEADER_AND_STAMP.size):
        labels = _label_cache[len(data)] = _read_labels(data)
    offset = _HEADER_AND_STAMP.size + len(labels[0])
    parts = []
    for _ in range(3):
        (count,) = _COUNT.unpack_from(data, offset)
        offset += 4 + (offset % 8 if count else 0)  # doubles are aligned to 8 bytes, counted from the end of the header
        parts.append(struct.unpack_from(f"<{count}d", data, offset))
        offset += 8 * count
    return Joints(seconds + 1e-9 * nanoseconds, parts[0], parts[1], parts[2], labels[1])


def write_joints(joints: Joints) -> bytes:
    """Encode `joints` as a JointState message, in little-endian CDR."""
    data = _HEADER_AND_STAMP.pack(HEADER, *divmod(round(joints.stamp * 1e9), 10**9)) + _encode_labels(
        tuple(joints.names)
    )
    for part in joints[1:4]:
        data += struct.pack(f"<I{len(data) % 8 if len(part) else 0}x{len(part)}d", len(part), *part)
    return data


def _read_labels(data: bytes) -> tuple[bytes, tuple[str, ...]]:
    """Return the bytes that hold a JointState's frame ID and joint names, and the decoded joint names."""
    _, offset = _read_text(data, _HEADER_AND_STAMP.size)
    (count,) = _COUNT.unpack_from(data, offset)
    offset += 4
    names = []
    for _ in range(count):
        name, offset = _read_text(data, offset)
        names.append(name)
    return data[_HEADER_AND_STAMP.size : offset], tuple(names)


def _read_text(data: bytes, offset: int) -> tuple[str, int]:
    """Decode the string that starts at byte `offset` of `data`, a message in CDR (the binary format of DDS).

    Return the string, and the offset of the next field, which comes after any padding bytes.
    """
    (size,) = _COUNT.unpack_from(data, offset)
    return data[offset + 4 : offset + 3 + size].decode(), offset + 4 + size + -size % 4


@lru_cache(maxsize=16)
def _encode_labels(names: tuple[str, ...]) -> bytes:
    """Return the bytes of a JointState message that hold its `frame_id`, which is left empty, and its joint `names`.

    The bytes are in CDR, the binary format in which DDS sends messages.
    """
    frame, *texts = (
        _COUNT.pack(len(text) + 1) + text + bytes(4 - len(text) % 4) for text in map(str.encode, ("", *names))
    )
    return frame + _COUNT.pack(len(names)) + b"".join(texts)
