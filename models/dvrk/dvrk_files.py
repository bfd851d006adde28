"""Reading and writing the dVRK's own configuration files, for an instrument and for the servo's PID gains.

The files are JSON with comments. Older PID files are XML.
"""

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
from ..geometry import INSERTION, LAST_DH_TO_TIP, ROLL
from ..maths.spatial import nearest_rigid_pose
from ..mechanisms import PSM, Mechanism
from ..parameters import ArmParameters, Servo
from .instrument import Instrument
from .joint_names import canonical_joint_name
from .stock_servos import stock_servos

SERVO_RATE = 1500.0
"""The rate of the dVRK's position servo, in Hz.

The dVRK's integral term sums the position error once in each cycle, without multiplying by the cycle's period. So the
`i_gain` in a dVRK PID file equals psmlab's `Servo.ki` divided by this rate.
"""
TRACKING_TOLERANCES = tuple(actuator.tracking_tolerance for actuator in PSM.actuators)
"""The tracking error at which the dVRK cuts a PSM's power, for each actuator, in rad (m for the insertion)."""
_QUARTER_TURN = math.pi / 2
_OPTIONAL_TOOL_KEYS = ("tooltip_offset",)
_OPTIONAL_JOINT_KEYS = ("offset",)


def with_instrument(parameters: ArmParameters, path: str | Path) -> ArmParameters:
    """Return a copy of `parameters` with the tool that the dVRK instrument file at `path` describes.

    The file gives the tool's lengths, joint offsets, tip frame, cable coupling and joint limits. The file has no
    masses, so the masses in `parameters` are kept. The file's effort limits are applied only if
    `parameters.fit_for_hardware` is set, which means that the model has a real PSM's drives. Raises `InputError` if the
    file cannot be used.
    """
    parameters.required_instrument("An instrument file")
    path = Path(path)
    with reading_dvrk_file(path, "instrument") as content:
        joints = content["dh"].get("joints") or content["dh"]["links"]
        if len(joints) > ROLL and str(joints[INSERTION].get("type")).lower() == "prismatic":
            raise InputError(
                "this file has the layout of dVRK 1.x, which describes the whole arm and not just the tool. Use "
                "the tool's own file from the folder share/tool of dVRK 2.0 or later."
            )
        if len(joints) != 3:
            raise InputError(
                f"{path.stem} is a snake-like tool with {len(joints)} wrist joints. psmlab models only tools with "
                "three: roll, wrist pitch and wrist yaw."
            )
        if str(content["dh"]["convention"]).lower() != "modified":
            raise InputError(
                "the tool's Denavit-Hartenberg (DH) table must be in the modified convention, but its 'convention' "
                f"is {content['dh']['convention']!r}. "
                "Use one of the dVRK's own tool files, or convert the table and set 'convention' to 'modified'."
            )
        for table, known in ((content, _OPTIONAL_TOOL_KEYS), *((joint, _OPTIONAL_JOINT_KEYS) for joint in joints)):
            _refuse_misspelt(table, known)
        alpha, a, d = (
            [_snap_to_quarter_turn(number_at(joint, key)) for joint in joints] for key in ("alpha", "a", "d")
        )
        if alpha != [0, -_QUARTER_TURN, -_QUARTER_TURN] or any(a[:2]) or any(d[1:]):
            raise InputError(
                "the tool's Denavit-Hartenberg (DH) table is not that of a roll, pitch, yaw wrist on a straight "
                "shaft, which is the only kind of tool that psmlab models. "
                "Use the file of such a tool, for example the Large Needle Driver's."
            )
        if not 0.2 < d[0] < 1:
            raise InputError(
                f"no tool has a shaft of {d[0]:g} m. The roll's 'D' must be between 0.2 and 1. Lengths are in metres. "
                "Correct that entry in the tool file's Denavit-Hartenberg table, 'DH'."
            )
        if not a[2] < 0.1:
            raise InputError(
                f"no tool has a wrist of {a[2]:g} m. The wrist yaw's 'A' must be below 0.1. Lengths are in metres. "
                "Correct that entry in the tool file's Denavit-Hartenberg table, 'DH'."
            )
        angles = [
            _snap_to_quarter_turn(number_at(joint, "theta"))
            + _snap_to_quarter_turn(number_at({"offset": 0} | joint, "offset"))
            for joint in joints
        ]
        tooltip_offset = matrix_at({"tooltip_offset": np.eye(4).tolist()} | content, "tooltip_offset")
        tooltip_offset[3] = 0, 0, 0, 1  # the dVRK ignores this row
        instrument = Instrument(
            name=path.stem,
            shaft_length=d[0],
            wrist_length=a[2],
            offsets=np.add(angles, (0, _QUARTER_TURN, _QUARTER_TURN)),
            tip=LAST_DH_TO_TIP.T @ nearest_rigid_pose(tooltip_offset, "'tooltip_offset'"),
            coupling=matrix_at(content["coupling"], "ActuatorToJointPosition"),
        )
        keys = {"lower": "qmin", "upper": "qmax"}
        if parameters.fit_for_hardware:
            keys["effort"] = "ftmax"
        changes = {}
        for name, key in keys.items():
            old = getattr(parameters.limits, name)
            new = [number_at(joint, key) for joint in (*joints, content["jaw"])]
            if name == "effort":  # a tool without a jaw has a limit of zero there, so keep the arm's
                new = [value if value != 0 else kept for value, kept in zip(new, old[ROLL:], strict=True)]
            changes[name] = (*old[:ROLL], *new)
        return parameters.replace(instrument=instrument, limits=parameters.limits.replace(**changes))


def with_servo(parameters: ArmParameters, path: str | Path) -> ArmParameters:
    """Return a copy of `parameters` with other gains for the dVRK's position servo.

    `path` is a sawControllersPID file, in JSON or XML, or a date in `stock_servos`. Raises `InputError` if it cannot be
    used.
    """
    mechanism = parameters.mechanism
    stock = stock_servos(mechanism)
    if str(path) in stock:
        return parameters.replace(servo=stock[str(path)])
    path = Path(path)
    if not path.suffix and not path.exists():
        raise unknown_name("servo", str(path), [*stock, "or a PID file"])
    with reading_dvrk_file(path, "PID") as content:
        space, loops = ("joint", _xml_loops(content)) if isinstance(content, Element) else ("actuator", content["pid"])
        if len(loops) != 7:
            raise InputError(
                f"this PID file has gains for {len(loops)} actuators, but {mechanism.with_article} has 7. Use "
                f"{mechanism.with_article}'s PID file."
            )
        indices = [_index_of_loop(loop, mechanism) for loop in loops]
        loops = [loops[k] for k in np.argsort(indices)]
        if sorted(indices) != list(range(7)):
            raise InputError(
                "this PID file has two sets of gains for one joint, or a wrong 'index'. Each of the 7 joints must "
                "have exactly one set."
            )
        kp, kd, ki = (np.array([float(loop[f"{term}_gain"]) for loop in loops]) for term in "pdi")
        # In a JSON file the integral's limit is zero by default, which turns the integral off.
        integral_is_on = [space == "joint" or loop.get("i_limit", 0) > 0 for loop in loops]
        ki *= integral_is_on
        # A dead band is modelled only where the stock servo has one, which is on an MTM's last two joints.
        dead_band = [
            float(loop.get("p_deadband", 0)) if actuator.dead_band else 0.0
            for loop, actuator in zip(loops, mechanism.actuators, strict=True)
        ]
        return parameters.replace(servo=Servo(space=space, kp=kp, kd=kd, ki=SERVO_RATE * ki, dead_band=dead_band))


def write_pid_file(servo: Servo, path: Path, description: str = "", mechanism: Mechanism = PSM) -> None:
    """Write the P and D gains of `servo` to `path`, as dVRK 2.4's PID configuration file for a `mechanism`.

    `servo` must have gains for the seven actuators, and not for the joints. The integral gains are written as zero. The
    tracking errors at which the dVRK cuts the power are written with their stock values.
    """
    loops = [
        {
            "index": a,
            "name": actuator.name,
            "type": "PRISMATIC" if mechanism.is_prismatic[a] else "REVOLUTE",
            "p_gain": servo.kp[a],
            "d_gain": servo.kd[a],
            "i_gain": 0.0,
            "pid_max_output": -1.0,  # no limit
            "p_measured_setpoint_tolerance": actuator.tracking_tolerance,
            **({"p_deadband": servo.dead_band[a]} if servo.dead_band[a] else {}),
        }
        for a, actuator in enumerate(mechanism.actuators)
    ]
    content = {"$id": "saw-controllers-pid.schema.json", "$version": "1", "description": description, "pid": loops}
    write_text(path, json.dumps(content, indent=4) + "\n")


def _xml_loops(controller: Element) -> list[dict[str, Any]]:
    """Return a dictionary of gains for each joint in an XML PID file of dVRK 2.1 or older.

    `controller` is the file's root element. The gains get the keys that the newer JSON files use: "p_gain", "d_gain"
    and "i_gain".
    """
    return [
        joint.attrib | {f"{term.lower()}_gain": pid.attrib[f"{term}Gain"] for term in "PDI"}
        for joint in controller.iter("joint")
        for pid in joint.iter("pid")
    ]


def _index_of_loop(loop: dict[str, Any], mechanism: Mechanism) -> int:
    """Return the index, from 0, of the joint or actuator whose gains are in `loop`, an entry of a dVRK PID file.

    The entry's "name" is looked up among the joints and the actuators, and an unknown name raises `InputError`. If the
    entry has no "name", its "index" is returned.
    """
    if "name" not in loop:
        return int(loop["index"])
    name = canonical_joint_name(loop["name"])
    for names in (mechanism.joint_names, mechanism.actuator_names):
        if name in (known := [canonical_joint_name(name) for name in names]):
            return known.index(name)
    raise InputError(
        f"this PID file has gains for '{loop['name']}', which is no joint of {mechanism.with_article}, so it is "
        f"probably another arm's file. Use {mechanism.with_article}'s PID file."
    )


@contextmanager
def reading_dvrk_file(path: Path, kind: str) -> Iterator[Any]:
    """Parse a dVRK file for a `with` block, and turn errors in the parsing or the block into an `InputError`.

    `kind` is a word such as "instrument" or "PID". The block gets an XML element, or JSON content whose keys are in
    lower case with underscores for hyphens.
    """
    import json5

    def plain_keys(pairs: Any) -> dict[str, Any]:
        return {key.strip().lower().replace("-", "_"): value for key, value in pairs}

    text = read_text(path, MAX_SETTINGS_BYTES // 64)
    try:
        is_xml = kind == "PID" and text.lstrip().startswith("<")
        yield fromstring(text.lstrip()) if is_xml else json5.loads(text, object_pairs_hook=plain_keys)
    except KeyError as error:
        raise InputError(
            f"{path} is not a dVRK {kind} file: it has no {error}. "
            "Add that key, or use one of the files that come with the dVRK software."
        ) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, TypeError, AttributeError, RecursionError, ParseError) as error:
        raise InputError(f"{path} is not a dVRK {kind} file: {str(error).replace('<string>:', 'line ')}") from None


def _refuse_misspelt(table: dict[str, Any], optional: tuple[str, ...]) -> None:
    """Raise `InputError` if a key of `table` looks like a misspelling of an `optional` key that is absent.

    Other unknown keys are accepted, because the dVRK's files have many keys that psmlab does not need.
    """
    for key in table:
        if nearest := get_close_matches(key, [name for name in optional if name not in table], n=1, cutoff=0.8):
            raise InputError(f"unknown key '{key}'. Did you mean '{nearest[0]}'?")


def number_at(table: dict[str, Any], key: str) -> float:
    """Return `table[key]` as a float, or raise `InputError` if it is not a number below 1e9 in size."""
    value = table[key]
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e9:
        owner = f" of {table['name']}" if "name" in table else ""
        raise InputError(f"'{key}'{owner} must be a finite number; got {value!r}.")
    return float(value)


def matrix_at(table: dict[str, Any], key: str) -> Array:
    """Return the entry `key` of `table` as a (4, 4) array, or raise `InputError` if it is not 4 rows of 4 numbers."""
    rows = table[key.lower()]
    if not isinstance(rows, list) or [len(row) if isinstance(row, list) else 0 for row in rows] != [4] * 4:
        raise InputError(
            f"'{key}' must be 4 rows of 4 numbers. Write it as a list of four lists, each with four numbers."
        )
    return np.array([[number_at({key: value}, key) for value in row] for row in rows])


def _snap_to_quarter_turn(value: float) -> float:
    """Return the nonzero multiple of pi/2 that is within 1e-4 of `value`, or `value` itself if there is none.

    This restores the exact angles, which the dVRK's files round: they write pi/2 as 1.5708.
    """
    quarters = round(value / _QUARTER_TURN)
    return quarters * _QUARTER_TURN if quarters and abs(value - quarters * _QUARTER_TURN) < 1e-4 else float(value)
