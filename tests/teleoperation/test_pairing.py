"""The logic that joins a master to its tool, and the channel, with masters whose motion is known exactly."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from psmlab.common.errors import InputError
from psmlab.models.geometry import HOME
from psmlab.models.maths.spatial import make_pose
from psmlab.scenarios import PointToPoint
from psmlab.teleoperation import Channel, Law, Master, MasterState, teleoperate

STILL = PointToPoint(start=HOME, end=HOME)
SEEN_FROM_ABOVE = np.diag([-1.0, 1.0, -1.0])
TOOL_IN_CAMERA = SEEN_FROM_ABOVE @ np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]])


class Scripted(Master):
    """A master whose state is a function of time."""

    def __init__(self, state_at, duration, can_align=False):
        self.state_at, self.duration, self.can_align = state_at, duration, can_align
        self.commands = []

    def read(self, t):
        return [self.state_at(t)]

    def send(self, commands):
        self.commands += commands


def handle(position=(0, 0, 0), turn=(0, 0, 0)):
    """The pose of a handle that is aligned with the tool, but for a rotation vector in degrees."""
    return make_pose(Rotation.from_rotvec(turn, degrees=True).as_matrix() @ TOOL_IN_CAMERA, position)


def drive(state_at, duration, law="unilateral", can_align=False, **settings):
    master = Scripted(state_at, duration, can_align)
    run = teleoperate(STILL, law, master=master, backend="fast", control_rate=200, **settings).first
    assert run.status == "ok", run.reason
    return run.log, master.commands


def test_the_tool_moves_as_the_hand_does_in_the_picture_by_the_scale():
    velocity = np.array([0.02, 0.04, 0.06])  # to the left, up, and away from the operator
    log, _ = drive(lambda t: MasterState(handle(t * velocity, (0, 0, 20 * t)), velocity), 1, scale=0.25)
    assert np.allclose(log["tip_ref"][-1] - log["tip_ref"][0], (-0.005, 0.01, -0.015), atol=1e-12)
    turn = Rotation.from_matrix(log["tip_rotation_ref"][-1] @ log["tip_rotation_ref"][0].T).as_rotvec(degrees=True)
    assert np.allclose(turn, (0, 0, -20), atol=1e-9)
    assert np.allclose(log["dq_ref"][100, :3], (log["q_ref"][101, :3] - log["q_ref"][99, :3]) / 0.01, atol=1e-3)


def test_the_clutch_holds_the_tool_and_locks_the_handle_and_its_release_makes_no_jump():
    def state_at(t):
        return MasterState(handle((0.05 * t, 0, 0), (0, 0, 2 * t)), clutch=0.5 <= t < 1.5)

    log, commands = drive(state_at, 2)
    held = log["clutch"] == 1
    assert np.ptp(log["q_ref"][held], axis=0).max() < 1e-12
    assert np.allclose(log["tip_ref"][-1, 0] - log["tip_ref"][0, 0], -0.2 * 0.05 * 0.995, atol=1e-12)
    assert abs(np.diff(log["q_ref"], axis=0)).max() < 1e-3
    assert not commands[200].following and np.allclose(commands[200].rotation, state_at(0.5).pose[:3, :3])


def test_an_mtm_is_followed_only_once_it_is_aligned_and_has_been_pinched():
    def first_following(error_at, gripper_at, present=True):
        def state_at(t):
            return MasterState(handle(turn=(error_at(t), 0, 0)), gripper=np.radians(gripper_at(t)), present=present)

        log, commands = drive(state_at, 1, can_align=True)
        assert commands[0].aligning and np.allclose(commands[0].rotation, TOOL_IN_CAMERA)
        return log["t"][log["following"].argmax()] if log["following"].any() else None

    assert first_following(lambda t: 0, lambda t: 30 * t) is None
    assert first_following(lambda t: 6, lambda t: 60 * t) is None
    assert first_following(lambda t: 0, lambda t: 60 * t, present=False) is None
    assert first_following(lambda t: 0, lambda t: 60 * t) == pytest.approx(0.8 * 44 / 60, abs=0.011)
    assert first_following(lambda t: 20 - 20 * t, lambda t: 60 * t) == pytest.approx(0.75, abs=0.011)


def test_the_jaw_catches_up_slowly_then_follows_quickly_and_stops_at_its_limit(blender):
    log, _ = drive(lambda t: MasterState(handle(), gripper=np.radians(30 if t < 1.2 else -40)), 1.6)
    per_gripper = blender.upper[6] / 60  # rad of the jaw for each degree of the gripper
    jaw = log["q_ref"][:, 6]
    assert (jaw[120] - jaw[20]) / 0.5 == pytest.approx(36 * per_gripper)
    assert jaw[230] == pytest.approx(30 * per_gripper)
    assert jaw[-1] == pytest.approx(blender.lower[6])


def test_a_hand_that_goes_too_far_leaves_the_tool_at_its_limit_and_clutches_from_there(blender):
    def state_at(t):
        depth = -0.5 * min(t, 1) + 0.1 * max(t - 1.2, 0)  # toward the operator, which draws the tool into its cannula
        return MasterState(handle((0, 0, depth)), clutch=1 <= t < 1.2)

    log, _ = drive(state_at, 1.7)
    depths = blender.wrist_depth(log["q_ref"])
    assert depths.min() == pytest.approx(0.048)
    assert depths[-1] == pytest.approx(0.048 + 0.2 * 0.05, abs=2e-4)


def test_a_law_sees_the_other_end_as_late_as_the_channel_delivers_it():
    class Echo(Law):
        force_bandwidth = 0.0

        def master_force(self, master, tool):
            master.extra[0] = master.position[0]
            return (master.position[0] - tool.extra[0], tool.age, 0.0) if tool.extra[0] else np.zeros(3)

        def tool_setpoint(self, tool, master):
            tool.extra[0] = master.extra[0]
            return super().tool_setpoint(tool, master)

    log, commands = drive(lambda t: MasterState(handle((-0.01 * t, 0, 0))), 1, Echo, channel=Channel(delay=0.1))
    assert np.allclose(log["feedback_force"][-1], (0.01 * 0.205, 0.105, 0))
    assert np.allclose(commands[-1].force, SEEN_FROM_ABOVE @ log["feedback_force"][-1])
    assert log["tip_ref"][-1, 0] - log["tip_ref"][0, 0] == pytest.approx(0.2 * 0.01 * 0.9)


def test_the_force_on_the_hand_keeps_within_its_caps_and_ends_with_the_clutch():
    class Shove(Law):
        def master_force(self, master, tool):
            return 30.0, 40.0, 0.0

    log, _ = drive(lambda t: MasterState(handle(), clutch=t > 0.4), 0.5, Shove, max_force=1.0, max_force_rate=5.0)
    expected = np.minimum(5 * (log["t"] + 0.005), 1) * (log["t"] <= 0.4)
    assert np.allclose(log["feedback_force"], np.outer(expected, (0.6, 0.8, 0)))


@pytest.mark.parametrize("force", [(0, 0), (0, np.nan, 0), None, "hard"])
def test_a_law_that_returns_no_force_stops_the_run(force):
    class Broken(Law):
        def master_force(self, master, tool):
            return force if master.position[0] else np.zeros(3)

    master = Scripted(lambda t: MasterState(handle((0.01 * t, 0, 0))), 1)
    run = teleoperate(STILL, Broken, master=master, backend="fast").first
    assert run.status == "stopped" and "master_force must return three finite numbers" in run.reason


def test_the_channel_is_a_queue_of_messages_of_which_the_newest_counts():
    channel = Channel(delay=0.02, jitter=0.01, loss=0.3, seed=4)
    newest = channel.newest_messages(20_000, 0.001)
    ages = (np.arange(20_000)[:, None] - newest)[100:]
    assert (np.diff(newest, axis=0) >= 0).all() and ages.min(axis=0).tolist() == [20, 21]

    # A message is older than k ticks if none of the later ones has arrived yet.
    arrived_within = 0.7 * np.clip((np.arange(100) + 0.5 - 20) / 10, 0, 1)
    assert ages[:, 0].mean() == pytest.approx(np.cumprod(1 - arrived_within).sum(), abs=0.1)
    assert (channel.newest_messages(20_000, 0.001) == newest).all()
    assert (channel.replace(seed=5).newest_messages(20_000, 0.001) != newest).any()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"law": "bilateral"}, "Unknown law 'bilateral'"),
        ({"law": Master}, "must be a class that derives from psmlab.teleoperation.Law"),
        ({"law": "passive", "law_gains": {"stifness": 1}}, "The gains of passive: Unknown key 'stifness'"),
        ({"scale": 0}, "The motion scale must be from 0.01 to 2"),
        ({"arm": "mtmr"}, "applies only to a PSM"),
        ({"backend": "dvrk"}, "never drives a real PSM"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        teleoperate("line", **settings)
