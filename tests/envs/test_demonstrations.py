"""LeRobot datasets from oracles and from stored runs, and an episode as a recording."""

import json
import shutil
import signal
from pathlib import Path

import imageio_ffmpeg
import numpy as np
import pandas
import pytest
from camera_checks import episode_table, replay, write_ros_pair
from distributed import LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from scene_checks import make

from psmlab.analysis import record, save_run
from psmlab.common.errors import InputError
from psmlab.envs import GoalTask, ReachTask, export_demonstrations, record_demonstrations
from psmlab.recordings import FileOptions, read_recording
from psmlab.recordings.lerobot import episode, writer
from psmlab.recordings.lerobot.episode import Episode
from psmlab.scenarios import Line, load_scene
from psmlab.sim import Experiment, Scene, ScenePlan, load_run, load_scene_run
from support import SAMPLES, start, wait_until

SMALL = ("Reach-v0", "--camera", "left", "--image-size", 32)
OWN_TASK = """
from psmlab.envs import ReachTask
class Idle(ReachTask):
    instruction = "=Wait, Ünal"
    def oracle(self, state):
        return 0 * super().oracle(state)
"""


def info(folder):
    return json.loads(Path(folder, "meta/info.json").read_text())


def frames(folder, camera, number=0):
    path = info(folder)["video_path"].format(video_key=f"observation.images.{camera}", chunk_index=0, file_index=number)
    reader = imageio_ffmpeg.read_frames(str(Path(folder, path)))
    width, height = next(reader)["size"]
    return np.array([np.frombuffer(frame, np.uint8).reshape(height, width, 3) for frame in reader], float)


def files_of(folder):
    return {path.relative_to(folder): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def handovers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("handovers") / "data"
    settings = {"randomise_images": True, "rotation_axes": 3, "image_size": (64, 48)}
    assert record_demonstrations("Handover-v0", folder, 2, seed=7, cameras=("left", "wrist"), **settings).failed == []
    return folder


@pytest.mark.parametrize("number", [0, 1])
def test_an_episodes_actions_repeat_it_with_its_seed(handovers, number):
    error_mm, same_outcome = replay(handovers, number)
    assert error_mm < 0.01 and same_outcome


def test_each_frame_has_what_the_environment_showed_before_its_action(handovers):
    env = make("Handover", **json.loads((handovers / "meta/psmlab.json").read_text())["settings"])
    table, video = episode_table(handovers, 1), frames(handovers, "wrist", 1)
    seen = [env.reset(seed=8)[0], *(env.step(action)[0] for action in table["action"][:19])]
    assert_array_equal([observation["state"] for observation in seen], table["observation.state"][:20])
    pictures = np.array([observation["wrist"] for observation in seen])
    assert len(video) == len(table["action"]) < 120 and table["next.success"][-10:] == [True] * 10
    errors = [abs((video[shift : shift + 20] - pictures) @ (0.3, 0.59, 0.11)).mean() for shift in (0, 1)]  # in luma
    assert errors[0] < 4 and errors[0] < 0.5 * errors[1]


def test_the_tables_and_the_statistics_agree_with_the_frames(handovers):
    data, episodes = (pandas.read_parquet(handovers / part) for part in ("data", "meta/episodes"))
    assert list(data["index"]) == list(range(info(handovers)["total_frames"]))
    assert list(episodes["dataset_to_index"]) == list(data.index[data["next.done"]] + 1)
    assert list(episodes["seed"]) == [7, 8] and episodes["success"].all()
    assert pandas.read_parquet(handovers / "meta/tasks.parquet").iloc[0].name.startswith("Pass the block")
    stats = json.loads((handovers / "meta/stats.json").read_text())
    actions = pandas.DataFrame(np.stack(data["action"]).astype(float))
    assert_allclose(
        [stats["action"][key] for key in ("mean", "q90")], [actions.mean(), actions.quantile(0.9)], atol=1e-9
    )
    pixels = np.concatenate([frames(handovers, "left", number) for number in (0, 1)]).reshape(-1, 3) / 255
    measured = [np.ravel(stats["observation.images.left"][key]) for key in ("mean", "std")]
    assert_allclose(measured, [pixels.mean(axis=0), pixels.std(axis=0)], atol=0.03)


def test_an_episode_is_read_as_a_recording_of_either_arm(handovers, psmlab):
    state = np.array(episode_table(handovers, 1)["observation.state"])
    for name, first in (("PSM1", 0), ("PSM2", 17)):
        recording = read_recording(handovers, FileOptions(episode=1, name=name))
        assert_array_equal(recording.q, state[:, first : first + 7])
        assert_allclose(recording.t, np.arange(len(state)) / 10, atol=1e-6)
    psmlab("run", handovers, "--episode", 1, "--name", "PSM2", "--backend", "fast", "--out", "r", "--no-report")
    assert_allclose(load_run("r").log["q"][-1], state[-1, 17:24], atol=0.01)
    assert "episodes 0 to 1" in psmlab("run", handovers, "--episode", 2, expect=2).err
    assert "--name" in psmlab("run", handovers, "--episode", 0, expect=2).err


def test_another_labs_dataset_of_version_2_is_read_by_its_names():
    q = np.linspace(0, [0.3, 0.2, 0.1, 0, 0, 0, 0.5], 5) + np.array([0, 0, 0.1, 0, 0, 0, 0])
    for folder in ("meta", "data/chunk-001"):
        Path("theirs", folder).mkdir(parents=True)
    table = pandas.DataFrame({"observation.state": list(q), "timestamp": np.arange(5) / 30, "episode_index": 3})
    table.to_parquet("theirs/data/chunk-001/episode_000003.parquet")
    path = "data/chunk-{episode_chunk:03d}/episode_{episode_index:06d}.parquet"
    for names, options in (({"motors": [f"joint_{k}" for k in range(7)]}, {}), (None, {"joints": True})):
        features = {"observation.state": {"names": names}}
        content = {"total_episodes": 4, "chunks_size": 2, "data_path": path, "features": features}
        Path("theirs/meta/info.json").write_text(json.dumps(content))
        assert_array_equal(read_recording("theirs", FileOptions(episode=3, **options)).q, q)
    with pytest.raises(InputError, match=r"no file .*episode_000001"):
        read_recording("theirs", FileOptions(episode=1))


@pytest.mark.long
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_recording_goes_on_to_the_same_dataset(psmlab, number):
    process = start("record", *SMALL, "--episodes", 500, "--out", "stopped")
    wait_until(lambda: Path("stopped/meta/info.json").exists())
    process.send_signal(number)
    _, said = process.communicate()
    assert number == signal.SIGKILL or ("To go on" in said and Path("stopped/meta/stats.json").exists())
    had = info("stopped")["total_episodes"]
    assert "'first seed' was 0, and is now 1" in psmlab("record", *SMALL, "--seed", 1, "--out", "stopped", expect=2).err
    assert psmlab("record", *SMALL, "--episodes", had + 2, "--out", "stopped", "--json").json["resumed"] == had
    psmlab("record", *SMALL, "--episodes", had + 2, "--out", "whole")
    assert files_of("stopped") == files_of("whole")


def test_a_kill_between_any_two_files_loses_at_most_one_episode(monkeypatch):
    monkeypatch.setattr(writer, "_EPISODES_IN_A_TABLE", 2)
    numbers = {"x": np.arange(3.0), "y": np.ones(3)}
    episodes = [Episode(f"task {k}", numbers, numbers, np.full(3, k != 1), {}, "made", k) for k in range(4)]

    def write(folder, count):
        dataset = writer.DatasetWriter(Path(folder), 10, {})
        for one in episodes[dataset.episodes : count]:
            dataset.add(one)
        return dataset.finish()

    assert write("whole", 4) == [1]
    for count in (1, 2, 3):
        write(f"short {count}", count)
        write(f"killed {count}", count + 1)
        shutil.copy(f"short {count}/meta/info.json", f"killed {count}/meta")  # the file that is written last
        Path(f"killed {count}/meta/.draft-1-info.json").touch()
        write(f"killed {count}", count)
        assert files_of(f"killed {count}") == files_of(f"short {count}")
        write(f"killed {count}", 4)
        assert files_of(f"killed {count}") == files_of("whole")


@pytest.mark.long
def test_a_cluster_records_and_compares_as_this_machine_does(psmlab):
    compare = ("compare", "needle-pick", "--controller", "ik", "--seeds", 2, "--json")
    with LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None, silence_logs=50
    ) as cluster:
        psmlab("record", *SMALL, "--episodes", 3, "--out", "there", "--cluster", cluster.scheduler_address)
        there = psmlab(*compare, "--out", "a", "--cluster", cluster.scheduler_address).json
    psmlab("record", *SMALL, "--episodes", 3, "--out", "here")
    here = psmlab(*compare, "--out", "b").json
    assert files_of("there") == files_of("here")
    assert there["success"] == here["success"] and files_of("a").keys() == files_of("b").keys()
    name = there["runs"][1]["folder"]
    assert_array_equal(load_run(Path("a", name)).log["q"], load_run(Path("b", name)).log["q"])
    assert f"psmlab run a/{name} --repeat" in Path("a", name, "report.html").read_text()


def test_a_task_of_your_own_is_recorded_with_its_text_and_its_failures(psmlab):
    Path("idle.py").write_text(OWN_TASK)
    flags = ("idle.py:Idle", *SMALL[1:], "--episodes", 2, "--out", "d")
    assert "--steps" in psmlab("record", *flags, expect=2).err
    optics = ("--set-endoscope", "calibration=" + ",".join(write_ros_pair()), "--set", "center=0,0,-0.15")
    assert psmlab("record", *flags, "--steps", 3, *optics, "--json").json["failed"] == [0, 1]
    assert list(pandas.read_parquet("d/meta/tasks.parquet").index) == ["=Wait, Ünal"]
    kept = files_of("d")
    assert "even width" in psmlab("record", *flags, "--steps", 3, "--image-size", 33, "--force", expect=2).err
    Path("idle.py").write_text(OWN_TASK.replace("0 * ", ""))
    assert "checksums of files" in psmlab("record", *flags, "--steps", 3, *optics, expect=2).err
    assert files_of("d") == kept


def test_a_folder_with_other_files_and_a_task_with_no_oracle_are_refused():
    class Unsolved(ReachTask):
        oracle = GoalTask.oracle

    Path("mine/data").mkdir(parents=True)
    Path("mine/data/notes.txt").write_text("keep")
    with pytest.raises(InputError, match="not a dataset that psmlab wrote"):
        record_demonstrations("Reach-v0", "mine", 1, force=True)
    with pytest.raises(InputError, match="no oracle"):
        record_demonstrations(Unsolved, "d", 1, steps=5)
    with pytest.raises(InputError, match="NeedlePick-v0"):
        record_demonstrations("Track-v0", "d", 1)
    assert files_of("mine") == {Path("data/notes.txt"): b"keep"} and not Path("d").exists()


def test_a_scenes_run_is_filmed_as_the_scene_looked(psmlab):
    plan = ScenePlan.of(load_scene("handover", blocks=1, endoscope={"width": 96, "height": 64}), "ik", control_rate=200)
    record(plan, "r", report=False)
    psmlab("export", "r", "--lerobot", "--out", "d", "--fps", 2, "--instruction", "Pass it on.")
    table, logs = episode_table("d", 0), [run.log for run in load_scene_run("r").runs.values()]
    state, action = np.array(table["observation.state"]), np.array(table["action"])
    for k, log in enumerate(logs):
        assert_allclose(state[:, 17 * k : 17 * k + 7], log["q"][::100], atol=1e-6)
        assert_allclose(action[:-1, 7 * k : 7 * k + 7], log["q_ref"][100::100], atol=1e-6)
    assert table["next.success"][-1] and not table["next.success"][0]
    with Scene(plan) as scene:
        seen = scene.render()
    video = frames("d", "right")
    assert len(video) == len(state) and abs(video[0] - seen.right).mean() < 0.5 * abs(video[0] - seen.left).mean()
    is_red = (video[..., 0] > 120) & (video[..., 1] < 70)
    assert np.argwhere(is_red[0])[:, 1].mean() > 48 > np.argwhere(is_red[-1])[:, 1].mean()


def test_gripper_actions_of_a_steered_run_lead_an_environment_the_same_way():
    env = make("Reach", rotation_axes=3, plants=0, cameras="left", image_size=16).unwrapped
    action = [0.3, -0.2, -0.4, 0.2, -0.1, 0.3, 0.8]
    save_run(make("Reach", rotation_axes=3).unwrapped.run_policy(lambda _: action, seconds=1), "r", report=False)
    export_demonstrations(["r"], "d", actions="gripper", image_size=16)
    table = episode_table("d", 0)
    assert_allclose(table["action"][5], action, atol=0.03)
    env.reset(seed=0)
    for step in table["action"]:
        state = env.step(step)[0]["state"]
    assert_allclose(state[7:10], table["observation.state"][-1][7:10], atol=0.001)


def test_runs_of_every_kind_share_a_dataset_and_a_stopped_one_fails(psmlab):
    short = ("line", "--duration", 2, "--backend", "fast", "--no-report")
    psmlab("teleop", *short, "--out", "teleoperated")
    psmlab(
        "run",
        *short,
        "--out",
        "stopped",
        "--controller",
        "pid",
        "--gain",
        "kp=0",
        "--gain",
        "ki=0",
        "--gain",
        "kd=0",
        expect=1,
    )
    runs = ["teleoperated", "stopped", *(SAMPLES / f"format-{k}/run" for k in (1, 2, 3))]
    result = psmlab("export", *runs, "--lerobot", "--out", "d", "--image-size", 32, "--camera", "wrist", "--json").json
    assert (result["episodes"], result["failed"]) == (5, [1])
    commanded = load_run("teleoperated/PSM1").log["q_ref"][100::100]
    assert_allclose(episode_table("d", 0)["action"][:-1], commanded, atol=1e-6)
    assert np.ptp(commanded[:, 1]) > 0.5


def test_a_failed_export_keeps_the_earlier_dataset(psmlab):
    record(Experiment.of(Line(duration=2)), "r", "fast", report=False)
    record(Experiment.of("line", arm="mtmr"), "mtm", "fast", report=False)
    flags = ("--lerobot", "--out", "d", "--image-size", 16, "--workers", 1)
    psmlab("export", "r", *flags)
    kept = files_of(".")
    for words, message in (
        (("r", *flags), "--force"),
        (("r", "mtm", *flags, "--force"), "only to a PSM"),
        (("r", SAMPLES / "scene-1/run", *flags, "--force"), "same arms"),
        ((SAMPLES / "scene-1/run/PSM1", *flags, "--force"), "Export the whole scene"),
        (("r", "circle", *flags, "--force"), "circle is not one"),
        (("r", "--lerobot", "--out", "r", "--force"), "not a dataset"),
        (("r", "--out", "r.csv", "--fps", 5), "Add --lerobot"),
    ):
        assert message in psmlab("export", *words, expect=2).err
    assert files_of(".") == kept
    assert psmlab("export", "r", "r", *flags, "--force", "--json").json["episodes"] == 2


def test_force_deletes_only_the_datasets_own_files_also_through_a_link(psmlab):
    record(Experiment.of(Line(duration=2)), "r", "fast", report=False)
    flags = ("--lerobot", "--out", "d", "--image-size", 16, "--force")
    psmlab("export", "r", "r", *flags)
    Path("d/videos").rename("big disk")
    Path("d/videos").symlink_to("../big disk")
    Path("r").rename("d/data/r")
    for name in ("d/meta/notes.json", "big disk/mine.mp4"):
        Path(name).write_text("keep")
    Path(".draft-of-d/data").mkdir(parents=True)  # of an export that was killed
    psmlab("export", "d/data/r", *flags, "--camera", "left,wrist")
    videos = {path.parts[0] for path in files_of("big disk")}
    assert (
        videos == {"mine.mp4", "observation.images.left", "observation.images.wrist"} and len(files_of("big disk")) == 3
    )
    assert load_run("d/data/r").ok and Path("d/meta/notes.json").exists() and not list(Path().glob(".draft*"))
    assert "another kind" in psmlab("record", *SMALL, "--out", "d", expect=2).err


def test_runs_with_no_scene_share_a_viewpoint_and_a_camera_that_misses_the_tool_is_named():
    for name, y in (("near", -0.02), ("far", 0.02)):
        record(Experiment.of(Line(start=(0, y, -0.12), end=(0.01, y, -0.12), duration=2)), name, "fast", report=False)
    settings = {"image_size": 48, "workers": 1, "wrist_camera_settings": {"rotation": (180, 0, 0)}}
    (note,) = export_demonstrations(["near", "far"], "d", **settings).notes
    assert "'wrist' had no fingertips in view in 2 of the episodes" in note
    near, far = (np.argwhere(frames("d", "left", k)[0].min(axis=2) > 70)[:, 1].mean() for k in (0, 1))
    assert near < 20 and far > 28


def test_a_failure_of_ffmpeg_is_an_error_with_its_cause(psmlab, monkeypatch):
    record(Experiment.of(Line(duration=2)), "r", "fast", report=False)
    monkeypatch.setattr(episode, "_ENCODER_OPTIONS", ("-preset", "none such"))
    assert "ffmpeg failed" in psmlab("export", "r", "--lerobot", "--out", "d", "--image-size", 16, expect=1).err
    assert [path.name for path in Path().iterdir()] == ["r"]
