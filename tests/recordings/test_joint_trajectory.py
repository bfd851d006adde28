"""trajectory_msgs/JointTrajectory: as ROS prints it and records it, how it is followed, and how it is written."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose, assert_array_equal
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.interpolate import BPoly

from psmlab.analysis.export import export_plan
from psmlab.common.errors import InputError, LimitError
from psmlab.models import JOINT_NAMES
from psmlab.recordings import FileOptions, read_recording, write_joint_trajectory
from psmlab.scenarios import load_scenario

T = np.array([0, 0.7, 1.0, 2.25])
Q = np.array([0, 0, 0.12, 0, 0, 0, 0]) + np.outer([0, 0.3, 0.5, 1], [0.3, -0.2, 0.03, 0.5, 0.2, -0.3, 0.4])
Q[2, 1] += 0.02
DQ = np.outer([0, 0.7, 0.6, 0], Q[3] - Q[0])
DDQ = np.outer([0, 0.2, -0.3, 0], Q[3] - Q[0])
ROS1 = """header: 
  seq: 3
  stamp: 
    secs: 0
    nsecs:         0
  frame_id: "world"
joint_names: 
  - outer_pitch
  - outer_yaw
  - outer_insertion
  - outer_roll
  - outer_wrist_pitch
  - outer_wrist_yaw
points: 
  - 
    positions: [1e-05, 0.0, 0.12, 0.0, 0.0, 0.0]
    velocities: []
    accelerations: []
    effort: []
    time_from_start: 
      secs: 0
      nsecs:         0
  - 
    positions: [0.1, 0.2, 0.13, 0.0, 0.0, 0.0]
    velocities: []
    accelerations: []
    effort: []
    time_from_start: 
      secs: 1
      nsecs:  50000000
---
"""  # noqa: W291


def message(t=T, q=Q, dq=DQ, ddq=DDQ, names=JOINT_NAMES):
    """As `ros2 topic echo` has it."""
    points = []
    for k, nanoseconds in enumerate(np.rint(1e9 * np.asarray(t)).astype(int).tolist()):
        rows = [[] if signal is None else np.asarray(signal[k]).tolist() for signal in (q, dq, ddq, None)]
        points.append(dict(zip(("positions", "velocities", "accelerations", "effort"), rows, strict=True)))
        points[-1]["time_from_start"] = {"sec": nanoseconds // 10**9, "nanosec": nanoseconds % 10**9}
    return {"header": {"stamp": {"sec": 0, "nanosec": 0}, "frame_id": ""}, "joint_names": list(names), "points": points}


def printed(*messages):
    """In a file of a new name, as a scenario remembers the last that it read."""
    path = Path(f"plan{len(os.listdir())}.yaml")  # noqa: PTH208
    path.write_text("".join(yaml.safe_dump(each, sort_keys=False) + "---\n" for each in messages))
    return path


def read(*messages, **options):
    return read_recording(printed(*messages), FileOptions(**options))


def planned(arm, *messages, rate=200, **settings):
    return load_scenario(printed(*messages), **settings).plan(arm, rate)


def displayed(*messages):
    posture = {"detach_posture": message(T[:2], Q[:2, 6:], None, None, ["jaw"])}
    parts = [
        {"joint_trajectory": each, "multi_dof_joint_trajectory": {"joint_names": [], "points": []}} for each in messages
    ]
    return {"model_id": "psm", "trajectory": parts, "trajectory_start": {"attached_collision_objects": [posture]}}


BACK = message(T[-1] - T[::-1], Q[::-1], -DQ[::-1], DDQ[::-1])
OTHER = message(q=Q + 0.01)


def test_what_rostopic_prints(blender):
    Path("a.yml").write_text(ROS1.replace("secs: ", "secs:\xa0"), "utf-8")
    plan = read_recording("a.yml")
    assert plan.t.tolist() == [0, 1.05] and plan.q[:, :3].tolist() == [[0, 1e-5, 0.12], [0.2, 0.1, 0.13]]
    path = load_scenario("a.yml").plan(blender, 100)
    assert not path.q[:, 6].any() and "held closed" in " ".join(path.notes)
    assert (load_scenario("a.yml", jaw=0.5).plan(blender, 100).q[:, 6] == 0.5).all()


@pytest.mark.parametrize(
    "wrap", [lambda m: m, lambda m: {"joint_trajectory": m}, lambda m: {"goal": {"trajectory": m}}, displayed]
)
def test_what_ros2_prints_however_it_is_wrapped(wrap):
    plan = read(wrap(message()))
    for found, wanted in zip((plan.t, plan.q, plan.dq, plan.ddq), (T, Q, DQ, DDQ), strict=True):
        assert_array_equal(found, wanted)


@pytest.mark.parametrize(
    ("names", "mimics"),
    [
        ([*(f"one_outer_{name}_joint" for name in JOINT_NAMES[:6]), "jaw"], ["one_outer_pitch_joint_1"]),
        ([f"PSM2_{name}" for name in JOINT_NAMES], ["PSM2_pitch_2", "PSM2_jaw_mimic_1", "ECM_yaw"]),
        ([f"dvrk/PSM1/{name}" for name in JOINT_NAMES], ["jaw_1", "jaw_2"]),
        ([*JOINT_NAMES[:4], "tip_pitch", "tip_yaw", "jaw"], ["pitch_end", "weight_slide", "jaw_finger_2"]),
    ],
)
def test_joints_go_by_name(names, mimics):
    order = np.random.default_rng(0).permutation(7 + len(mimics))
    q = np.pad(Q, ((0, 0), (0, len(mimics))), constant_values=9)
    plan = read(message(T, q[:, order], None, None, np.array(names + mimics)[order].tolist()))
    assert_array_equal(plan.q, Q)
    assert mimics[0] in plan.notes[0]


def test_a_plan_for_two_arms_needs_a_name():
    both = message(T, np.c_[Q, 2 * Q], None, None, [f"{arm}_{name}" for arm in ("one", "two") for name in JOINT_NAMES])
    with pytest.raises(InputError, match=r"PSM1, PSM2.*--name"):
        read(both)
    assert_array_equal((plan := read(both, name="PSM2")).q, 2 * Q)
    assert "PSM1 are left out" in plan.notes[0]


def with_point(**changes):
    (changed := message())["points"][1].update(changes)
    return changed


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (message() | {"points": [*message()["points"], "..."]}, "cut short after 4.*--full-length"),
        (with_point(positions=[0, 0, "..."]), "point 2.*--full-length"),
        (message() | {"points": "<sequence type: JointTrajectoryPoint, length: 4>"}, "--no-arr"),
        (message(names=[*JOINT_NAMES[:6], "jwa"]), "Unknown joint 'jwa'. Did you mean 'jaw'"),
        (message(names=[*JOINT_NAMES[:6], "outer_yaw"]), "yaw twice"),
        (message(names=[*JOINT_NAMES[:6], "jaw_mimic_1"]), "only follows the jaw"),
        (message(T, Q[:, :5], None, None, JOINT_NAMES[:5]), "lacks a PSM's wrist_yaw"),
        (message(T[:1]), "one point"),
        (message([0, 1, 0.5, 2]), "point 3 is at 0.5 s, after 1 s"),
        (message([0, 1, 1, 2]), "must rise"),
        (with_point(velocities=[0, 0]), "point 2 has 2 velocities, for 7 joints"),
        (with_point(positions=[]), "point 2 has 0 positions"),
        (with_point(positions=[float("nan")] * 7), "not a finite number"),
        (with_point(velocity=[]), "Did you mean 'velocities'"),
        (with_point(time_from_start=0.7), "must have sec and nanosec"),
        ({"joint_trajectory": message(), "multi_dof_joint_trajectory": {"joint_names": ["base"]}}, "floating"),
        ({"name": ["yaw"], "position": [0]}, "holds no trajectory_msgs/JointTrajectory"),
    ],
)
def test_a_wrong_message_is_refused_with_its_cause(content, complaint):
    with pytest.raises(InputError, match=complaint):
        read(content)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("a: &a [x, x]\nb: &b [*a, *a]\nc: [*b, *b]", r"line 3: the YAML alias \*b must stand for"),
        ("a: &a [*a]", r"\*a must stand for"),
        (f"a: &a [{'1,' * 3000}]\nb: [{'*a,' * 3000}]", "too many values"),
        ("[" * 100 + "]" * 100, "nested too deeply"),
        ("a: !!python/object/apply:os.mkdir [made]", "never loaded"),
        (ROS1.replace("---", "") * 2, "'header' comes twice"),
        ("header:\n\tseq: 0", "line 2.* not with tabs"),
        ("points: [1, 2\njoint_names: ]]", "line 2.* not valid YAML"),
    ],
    ids=lambda value: value[:20],
)
def test_hostile_or_broken_yaml_is_refused(text, complaint):
    Path("a.yaml").write_text(text)
    with pytest.raises(InputError, match=complaint):
        read_recording("a.yaml")
    assert not Path("made").exists()


def test_a_list_may_be_used_again_by_its_alias():
    shared, zeros = message(), [0.0] * 7
    for point in shared["points"]:
        point["velocities"] = zeros
    assert "*id001" in (path := printed(shared)).read_text() and not read_recording(path).dq.any()


def test_several_messages_are_joined_or_chosen_and_never_dropped(blender):
    once = read(message(), message(), message([]))
    assert len(once.t) == 4 and "no points" in once.notes[0] and "repeats" in once.notes[1]
    for messages in ([message(), BACK], [displayed(message(), BACK)]):
        path = planned(blender, *messages)
        assert path.t[-1] == 4.5 and "2 trajectories run in turn" in path.notes[0]
        assert_allclose(path.q, path.q[::-1], atol=1e-12)
    with pytest.raises(InputError, match=r"number 2 does not start.*--set trajectory=2"):
        read(message(), OTHER)
    assert_array_equal(read(message(), OTHER, trajectory=2).q, Q + 0.01)
    with pytest.raises(InputError, match="no trajectory 3"):
        read(message(), OTHER, trajectory=3)


@pytest.mark.parametrize("signals", [(Q, DQ, DDQ), (Q, DQ, None)], ids=["quintic", "cubic"])
def test_points_are_joined_by_hermites_polynomials(blender, signals):
    path = planned(blender, message(T, *signals))
    curve = BPoly.from_derivatives(T, np.stack([signal for signal in signals if signal is not None], axis=1))
    between = ~np.isclose(path.t[:, None], T).any(axis=1)
    assert_allclose(path.q, curve(path.t), atol=1e-12)
    assert_allclose(path.dq, curve(path.t, 1), atol=1e-11)
    assert_allclose(path.ddq[between], curve(path.t[between], 2), atol=1e-10)
    slow = planned(blender, message(T, *signals), duration=4.5, rate=100)
    assert_allclose(np.c_[slow.q, 2 * slow.dq], np.c_[path.q, path.dq], atol=1e-11)


def test_positions_alone_are_met_on_time_with_no_overshoot(blender):
    q = Q[[0, 3, 3, 1]]
    path = planned(blender, message(2 * T + 3, q, None, None))
    assert_allclose(path.at(2 * T).s, q, atol=1e-12)
    assert (path.q >= q.min(axis=0) - 1e-12).all() and (path.q <= q.max(axis=0) + 1e-12).all()
    assert abs(path.dq[[0, -1]]).max() < 1e-12 and abs(np.diff(path.dq, axis=0)).max() < 0.01
    assert "first point is at 3 s" in path.notes[0] and "leaves the straight lines" in path.notes[-1]


def test_an_untimed_path_keeps_to_its_lines_and_stops_only_at_corners(blender):
    q = np.vstack([np.linspace(Q[0], Q[2], 9), np.linspace(Q[2], Q[3], 5)])
    path = planned(blender, message(np.zeros(14), q, 0 * q, None))
    assert "2 in all" in path.notes[-1]
    off = [np.linalg.norm(np.cross(path.q[:, :3] - Q[2, :3], Q[k, :3] - Q[2, :3]), axis=1) for k in (0, 3)]
    assert np.minimum(*off).max() < 1e-12
    assert_allclose(np.unique(path.q[~path.dq.round(9).any(axis=1)].round(9), axis=0), Q[[0, 2, 3]], atol=1e-8)


@pytest.mark.parametrize("points", [2, 41], ids=["by its velocities", "by its positions"])
def test_a_plan_that_ends_at_speed_is_slowed_along_its_own_path(blender, points):
    speed, t = (Q[3] - Q[0]) / 2, np.linspace(0, 2, points)
    content = message(t, Q[0] + np.outer(t, speed), [speed, speed] if points == 2 else None, None)
    path = planned(blender, content, rate=1000)
    assert "starts at speed" in path.notes[-2] and "ends at speed" in path.notes[-1]
    assert_allclose(path.q, Q[0] + np.outer(path.q[:, 0] / speed[0], speed), atol=1e-12)
    assert_allclose(
        np.r_[path.q[[0, -1]], path.dq[[0, 1000, -1]]], [Q[0], Q[3], 0 * speed, speed, 0 * speed], atol=1e-9
    )
    assert_allclose(np.gradient(path.q, path.t, axis=0), path.dq, atol=1e-3)
    assert_allclose(np.gradient(path.dq, path.t, axis=0), path.ddq, atol=0.1)


def test_a_jump_between_two_ticks_is_refused(blender):
    with pytest.raises(LimitError, match=r"too fast: at t = 1\.001 s"):
        planned(blender, message([0, 1.001, 1.002, 2], Q[[0, 0, 3, 3]], 0 * Q, None))


def test_a_plan_is_never_smoothed_or_drawn_in(blender):
    with pytest.raises(InputError, match="leave out --smoothing"):
        planned(blender, message(), smoothing=2)
    q = Q[[0, 0]]
    q[1, 0] = blender.upper[0] + 0.001
    with pytest.raises(LimitError, match="yaw"):
        planned(blender, message([0, 5], q, None, None))


def record(path, topics, **storage):
    """A bag of plans, as they are or inside a type of its own; or of a joint state, for None."""
    ros1 = path.endswith(".bag")
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.LATEST)
    store.register(get_types_from_msg("trajectory_msgs/JointTrajectory[] trajectory", "planner_msgs/msg/Shown"))
    types = {name.rpartition("/")[2]: kind for name, kind in sorted(store.types.items(), reverse=True)}

    def built(content):
        header = types["Header"](*[0] * ros1, types["Time"](1, 0), "")
        if content is None:
            return types["JointState"](header, list(JOINT_NAMES), Q[1], np.empty(0), np.empty(0))
        if isinstance(content, list):
            return types["Shown"]([built(each) for each in content])
        points = [
            types["JointTrajectoryPoint"](*(np.array(row, float) for row in rows), types["Duration"](**time))
            for *rows, time in map(dict.values, content["points"])
        ]
        return types["JointTrajectory"](header, content["joint_names"], points)

    with rosbag1.Writer(path) if ros1 else rosbag2.Writer(path, version=8, **storage) as writer:
        for topic, content in topics.items():
            kind = (made := built(content)).__msgtype__
            raw = (store.serialize_ros1 if ros1 else store.serialize_cdr)(made, kind)
            writer.write(writer.add_connection(topic, kind, typestore=store), 1, raw)
    return path


@pytest.mark.parametrize("storage", [{}, {"storage_plugin": rosbag2.StoragePlugin.MCAP}, None])
def test_a_bag_with_its_own_definitions(storage):
    bag = record("a.bag" if storage is None else "a", {"/shown": [message()], "/command": message()}, **storage or {})
    plan = read_recording(bag)
    assert plan.notes == ("Read /command. The same is on /shown.",)
    assert_array_equal(read_recording(bag, FileOptions(topic="shown")).ddq, DDQ)
    assert_array_equal(plan.t, T)


def test_a_bags_measurements_come_first_and_topic_chooses():
    plans = {"/PSM1/command": message(), "/PSM2/command": OTHER}
    measured = read_recording(record("a.bag", {"/PSM1/measured_js": None} | plans))
    assert not measured.is_plan and "--topic: /PSM1/command, /PSM2/command" in measured.notes[-1]
    assert_array_equal(read_recording("a.bag", FileOptions(topic="/PSM2/command")).q, Q + 0.01)
    with pytest.raises(InputError, match=r"no JointTrajectory with points on nowhere.*/PSM1/command"):
        read_recording("a.bag", FileOptions(topic="nowhere"))
    with pytest.raises(InputError, match=r"different trajectories.*--topic"):
        read_recording(record("b.bag", plans))
    assert_array_equal(read_recording("b.bag", FileOptions(name="PSM1")).q, Q)


@pytest.mark.parametrize("out", ["a.yaml", "a.bag", "a"])
def test_a_round_trip_is_exact(blender, out):
    path = load_scenario("circle").plan(blender, 20)
    export_plan(blender, path, out)
    plan = read_recording(out)
    assert_array_equal([plan.q, plan.dq, plan.ddq], [path.q, path.dq, path.ddq])
    assert_allclose(plan.t, path.t, rtol=0, atol=1e-14)
    assert_allclose(load_scenario(out).plan(blender, 20).q, path.q, rtol=0, atol=1e-14)


@pytest.mark.parametrize(("ros1", "time"), [(False, {"sec": 1, "nanosec": 5}), (True, {"secs": 1, "nsecs": 5})])
def test_the_yaml_has_numbers_for_a_loader_like_that_of_ros(ros1, time):
    q = [[1e-5, -2e-7, 1.5e-9, 0, 1e16, 0.1]] * 2
    write_joint_trajectory("a.yaml", [0, 1 + 5e-9], q, ros1=ros1)
    last = yaml.safe_load(Path("a.yaml").read_text())["points"][1]
    assert last == {"positions": q[1], "velocities": [], "accelerations": [], "effort": [], "time_from_start": time}


@pytest.mark.parametrize(("out", "writer"), [("a.bag", rosbag1.Writer), ("a", rosbag2.Writer)])
def test_a_write_that_fails_leaves_the_old_bag_and_nothing_else(monkeypatch, out, writer):
    def full(*_):
        raise OSError("No space left on device")

    write_joint_trajectory(out, T, Q)
    monkeypatch.setattr(writer, "write", full)
    with pytest.raises(InputError, match="No space left"):
        write_joint_trajectory(out, T, 2 * Q)
    assert [path.name for path in Path().iterdir()] == [out]
    assert_array_equal(read_recording(out).q, Q)


def test_on_the_command_line_it_runs_repeats_and_exports(psmlab):
    plan, fast = printed(OTHER, message()), ("--backend", "fast", "--arm", "identified", "--no-report", "--json")
    first = psmlab("run", plan, "--set", "trajectory=2", *fast, "--out", "first").json
    assert first["status"] == "ok" and first["tip_rms_mm"] < 1
    assert json.loads(Path("first/run.json").read_text())["settings"]["scenario"]["trajectory"] == 2
    assert psmlab("run", "first", *fast, "--out", "again").json["tip_rms_mm"] == first["tip_rms_mm"]
    export = ("export", plan, "--set", "trajectory=2", "--control-rate", 20, "--name", "PSM3", "--out")
    for out in ("a.bag", "a"):
        psmlab(*export, out)
        assert read_recording(out).notes[0] == "Read /PSM3/joint_trajectory."
        assert "--force" in psmlab(*export, out, expect=2).err
        psmlab(*export, out, "--force")
        assert "inputs" in psmlab("export", out, "--out", out, "--force", expect=2).err
