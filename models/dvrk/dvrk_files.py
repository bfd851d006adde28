"""The dVRK's own configuration files: an instrument's, and the servo's gains. JSON with comments, or older XML."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError, unknown_name
from ...common.limits import MAX_SETTINGS_BYTES
from ...files.atomic import write_text
from ...files.text import read_text
from ..geometry import ACTUATOR_NAMES, INSERTION, JOINT_NAMES, LAST_DH_TO_TIP, ROLL
from ..parameters import ArmParameters, Servo
from .instrument import Instrument
from .joint_names import plain_name
from .stock_servos import STOCK_SERVOS

SERVO_RATE = 1500.0
"""Hz. The dVRK sums its error once a cycle, so its `i_gain` is ours divided by this."""
TRACKING_TOLERANCES = (0.5, 0.5, 0.05, 0.6, 0.6, 0.6, 0.6)
"""For each actuator, the error in position mode at which the dVRK cuts the power."""
_QUARTER = math.pi / 2
_TOOL_KEYS, _JOINT_KEYS = ("tooltip_offset",), ("offset",)


def with_instrument(parameters: ArmParameters, path: str | Path) -> ArmParameters:
    """Put on a tool: its lengths, offsets, tip, coupling and limits. The file has no masses, so those stay.

    Its effort limits apply only to an arm that has a real PSM's drives.
    """
    path = Path(path)
    with _reading(path, "instrument") as content:
        joints = content["dh"].get("joints") or content["dh"]["links"]
        if len(joints) > ROLL and str(joints[INSERTION].get("type")).lower() == "prismatic":
            raise InputError(
                "it is in the layout of dVRK 1.x, with the whole arm in one file. Give this tool's file from "
                "dVRK 2.0 or later, which is in share/tool."
            )
        if len(joints) != 3:
            raise InputError(f"{path.stem} is a snake-like tool with {len(joints)} wrist joints; psmlab models three.")
        if str(content["dh"]["convention"]).lower() != "modified":
            raise InputError("its DH table must be in the modified convention.")
        for table, known in ((content, _TOOL_KEYS), *((joint, _JOINT_KEYS) for joint in joints)):
            _refuse_misspelt(table, known)
        alpha, a, d = ([_exact(_number(joint, key)) for joint in joints] for key in ("alpha", "a", "d"))
        if alpha != [0, -_QUARTER, -_QUARTER] or any(a[:2]) or any(d[1:]):
            raise InputError("its DH table is not that of a roll, pitch, yaw wrist on a straight shaft.")
        if not (0.2 < d[0] < 1 and a[2] < 0.1):
            raise InputError(f"a shaft of {d[0]:g} m and a wrist of {a[2]:g} m are no tool's. Lengths are in metres.")
        angles = [
            _exact(_number(joint, "theta")) + _exact(_number({"offset": 0} | joint, "offset")) for joint in joints
        ]
        instrument = Instrument(
            name=path.stem,
            shaft_length=d[0],
            wrist_length=a[2],
            offsets=np.add(angles, (0, _QUARTER, _QUARTER)),
            tip=LAST_DH_TO_TIP.T @ _rigid(_matrix({"tooltip_offset": np.eye(4).tolist()} | content, "tooltip_offset")),
            coupling=_matrix(content["coupling"], "ActuatorToJointPosition"),
        )
        keys = {"lower": "qmin", "upper": "qmax"} | ({"effort": "ftmax"} if parameters.fit_for_hardware else {})
        changes = {}
        for name, key in keys.items():
            old, new = getattr(parameters.limits, name), [_number(joint, key) for joint in (*joints, content["jaw"])]
            if name == "effort":  # a tool without a jaw gives it no effort
                new = [value or kept for value, kept in zip(new, old[ROLL:], strict=True)]
            changes[name] = (*old[:ROLL], *new)
        return parameters.replace(instrument=instrument, limits=parameters.limits.replace(**changes))


def with_servo(parameters: ArmParameters, path: str | Path) -> ArmParameters:
    """Take the servo's gains from a sawControllersPID file, or from `STOCK_SERVOS` by a date."""
    if str(path) in STOCK_SERVOS:
        return parameters.replace(servo=STOCK_SERVOS[str(path)])
    path = Path(path)
    if not path.suffix and not path.exists():
        raise unknown_name("servo", str(path), [*STOCK_SERVOS, "or a PID file"])
    with _reading(path, "PID") as content:
        space, loops = ("joint", _xml_loops(content)) if isinstance(content, Element) else ("actuator", content["pid"])
        if len(loops) != 7:
            raise InputError(f"it has gains for {len(loops)} actuators, and a PSM has 7.")
        loops = sorted(loops, key=_place_of_loop)
        if [_place_of_loop(loop) for loop in loops] != list(range(7)):
            raise InputError("it has two sets of gains for one joint.")
        kp, kd, ki = (np.array([float(loop[f"{term}_gain"]) for loop in loops]) for term in "pdi")
        ki *= [space == "joint" or loop.get("i_limit", 0) > 0 for loop in loops]  # the sum's limit is zero by default
        return parameters.replace(servo=Servo(space=space, kp=kp, kd=kd, ki=SERVO_RATE * ki))


def write_pid_file(servo: Servo, path: Path, description: str = "") -> None:
    """The P and D gains of an actuator-space servo as dVRK 2.4 reads them, with its stock tolerances."""
    loops = [
        {
            **{"index": a, "name": name, "type": "PRISMATIC" if a == INSERTION else "REVOLUTE"},
            **{"p_gain": servo.kp[a], "d_gain": servo.kd[a], "i_gain": 0.0},
            **{"pid_max_output": -1.0, "p_measured_setpoint_tolerance": TRACKING_TOLERANCES[a]},  # -1: no limit
        }
        for a, name in enumerate(ACTUATOR_NAMES)
    ]
    content = {"$id": "saw-controllers-pid.schema.json", "$version": "1", "description": description, "pid": loops}
    write_text(path, json.dumps(content, indent=4) + "\n")


def _xml_loops(controller: Element) -> list[dict[str, Any]]:
    """The file of dVRK 2.1 and older, with the keys of today's."""
    return [
        joint.attrib | {f"{term.lower()}_gain": pid.attrib[f"{term}Gain"] for term in "PDI"}
        for joint in controller.iter("joint")
        for pid in joint.iter("pid")
    ]


def _place_of_loop(loop: dict[str, Any]) -> int:
    if "name" not in loop:
        return int(loop["index"])
    name = plain_name(loop["name"])
    for names in (JOINT_NAMES, ACTUATOR_NAMES):
        if name in names:
            return names.index(name)
    raise InputError(f"it has gains for '{loop['name']}', which is no joint of a PSM: it is another arm's file.")


@contextmanager
def _reading(path: Path, kind: str) -> Iterator[Any]:
    import json5

    def plain_keys(pairs: Any) -> dict[str, Any]:
        return {key.strip().lower().replace("-", "_"): value for key, value in pairs}

    text = read_text(path, MAX_SETTINGS_BYTES // 64)
    try:
        is_xml = kind == "PID" and text.lstrip().startswith("<")
        yield fromstring(text.lstrip()) if is_xml else json5.loads(text, object_pairs_hook=plain_keys)
    except KeyError as error:
        raise InputError(f"{path} is not a dVRK {kind} file: it has no {error}.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, TypeError, AttributeError, RecursionError, ParseError) as error:
        raise InputError(f"{path} is not a dVRK {kind} file: {str(error).replace('<string>:', 'line ')}") from None


def _refuse_misspelt(table: dict[str, Any], optional: tuple[str, ...]) -> None:
    """These files have keys that we do not need, so only one that resembles a missing optional key is an error."""
    for key in table:
        for nearest in get_close_matches(key, [name for name in optional if name not in table], n=1, cutoff=0.8):
            raise InputError(f"unknown key '{key}'. Did you mean '{nearest}'?")


def _number(table: dict[str, Any], key: str) -> float:
    value = table[key]
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e9:
        owner = f" of {table['name']}" if "name" in table else ""
        raise InputError(f"'{key}'{owner} must be a finite number; got {value!r}.")
    return float(value)


def _matrix(table: dict[str, Any], key: str) -> Array:
    rows = table[key.lower()]
    if not isinstance(rows, list) or [len(row) if isinstance(row, list) else 0 for row in rows] != [4] * 4:
        raise InputError(f"'{key}' must be 4 rows of 4 numbers.")
    return np.array([[_number({key: value}, key) for value in row] for row in rows])


def _exact(value: float) -> float:
    """The files write a quarter turn as 1.5708."""
    turns = round(value / _QUARTER)
    return turns * _QUARTER if turns and abs(value - turns * _QUARTER) < 1e-4 else float(value)


def _rigid(pose: Array) -> Array:
    """A pose whose rotation was written to a few digits."""
    u, stretch, vt = np.linalg.svd(pose[:3, :3])
    if abs(stretch - 1).max() > 0.01:
        raise InputError("tooltip_offset is not a rigid pose.")
    pose[:3, :3] = u @ vt
    return pose
