"""No input is written over, no file fills the memory, and Ctrl-C leaves no litter."""

import os
import resource
import shutil
import signal
import tracemalloc
import zipfile
from pathlib import Path

import imageio_ffmpeg
import numpy as np
import pytest
from scipy.io import savemat

from psmlab.analysis import comparison
from psmlab.scenarios import NeedlePick, Psm, SceneFile, load_world
from support import SAMPLES, start, wait_until


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("inputs/three_joint_20hz.csv", "force x.csv --columns q=1-3,dq=4-6,effort=7-9 --out x.csv"),
        ("inputs/three_joint_20hz.csv", "force link.csv --columns q=1-3,dq=4-6,effort=7-9 --out ./x.csv"),
        ("inputs/jaw_angle.csv", "export x.csv --out x.csv"),
        ("format-2/arm.toml", "tune line --arm x.toml --out x.toml"),
        ("format-2/arm.toml", "excite --arm x.toml --out x.toml"),
    ],
)
def test_no_command_writes_over_what_it_reads(psmlab, source, words):
    copy = Path(shutil.copy(SAMPLES / source, "x" + Path(source).suffix))
    Path("link.csv").symlink_to(copy)
    assert "one of this command's inputs" in psmlab(*words.split(), "--force", expect=2).err
    assert copy.read_bytes() == (SAMPLES / source).read_bytes()


def packed(name):
    if name.endswith(".mat"):
        savemat(name, {"q": np.zeros((3_000_000, 7))}, do_compression=True)
    elif name.endswith(".npz"):
        np.savez_compressed(name, q=np.zeros((5_000_000, 7), np.int8))
    else:
        with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("xl/sharedStrings.xml", bytes(150_000_000))


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("x.toml", "a" + ".a" * 20_000 + " = 1", "nested too deeply"),
        ("x.toml", "[" + '"a".' * 20_000 + "a]", "nested too deeply"),
        ("x.toml", "a = " + "[{b=" * 5000, "nested too deeply"),
        ("x.toml", "".join(f"[t{k}]\n" for k in range(100_001)), "too many keys"),
        *((f"x.{kind}", None, "would unpack to") for kind in ("npz", "mat", "xlsx")),
    ],
    ids=range(7),
)
def test_a_file_that_would_fill_the_memory_is_refused_first(psmlab, name, text, message):
    Path(name).write_text(text) if text else packed(name)
    tracemalloc.start()
    try:
        assert message in psmlab("run", name, expect=2).err and tracemalloc.get_traced_memory()[1] < 60e6
    finally:
        tracemalloc.stop()


def test_brackets_and_dots_in_text_are_no_nesting(psmlab):
    Path("x.toml").write_text(f"kind = 'line' # {'[' * 50}\nremark = '''{'{a.' * 50}'''")
    assert "{a.{a." in psmlab("run", "x.toml", "--backend", "fast", "--no-report").out


def test_a_file_of_surfaces_alone_is_a_world(psmlab):
    Path("w.toml").write_text('[[surfaces]]\nshape = "plane"\ncenter = [0, 0, -0.2]')
    assert load_world("w.toml").surfaces[0].center == (0, 0, -0.2)
    assert "--world" in psmlab("run", "w.toml", expect=2).err


@pytest.mark.long
@pytest.mark.parametrize(("workers", "number"), [(1, signal.SIGINT), (2, signal.SIGINT), (2, signal.SIGTERM)])
def test_ctrl_c_or_sigterm_in_a_comparison_leaves_a_table_of_what_finished(workers, number):
    Path("long.toml").write_text('kind = "line"\nduration = 3000')
    words = ("step", "long.toml", "line", "--controller", "ik", "--no-report", "--workers", workers, "--out", "c")
    process = start("compare", *words, "--control-rate", 100, start_new_session=True)
    wait_until(lambda: list(Path("c").glob("02*/log.partial")) and list(Path("c").glob("01*/log.npz")))
    wait_until(lambda: not list(Path("c").glob("01*/log.partial")))
    os.killpg(process.pid, number)
    _, err = process.communicate(timeout=60)
    assert "runs had finished" in err, err
    rows = Path("c/comparison.csv").read_text().splitlines()[1:]
    assert process.returncode == 1 and f"{len(rows)} of 3 runs had finished" in err and rows[0].startswith("step,ik")
    assert not list(Path("c").rglob(".*")) and not any("long.toml" in row for row in rows)


def test_ctrl_c_in_a_comparison_keeps_a_scene_that_had_finished(psmlab, monkeypatch):
    arms = [Psm(name="A", scenario={"kind": "line", "duration": 1}), Psm(name="B", center=(0.3, 0, 0))]
    SceneFile(arms=arms).write("two.toml")
    monkeypatch.setattr(comparison, "write_reports", lambda *_: signal.raise_signal(signal.SIGINT))
    words = ("--controller", "ik", "--workers", 1, "--out", "c")
    assert "1 of 1 runs had finished" in psmlab("compare", "two.toml", *words, expect=1).err
    assert Path("c/comparison.csv").read_text().splitlines()[1].startswith("two.toml,ik,identified,ok")


@pytest.mark.long
def test_a_video_that_cannot_be_written_whole_leaves_the_earlier_one(psmlab):
    """A limit on the size of files stands in for a full disk."""
    psmlab("run", "line", "--duration", 1, "--backend", "fast", "--no-report", "--out", "r", "--video", "v.mp4")
    good = Path("v.mp4").read_bytes()
    assert imageio_ffmpeg.count_frames_and_secs("v.mp4")[0] == 26

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(good) // 2,) * 2)

    process = start("replay", "r", "--video", "v.mp4", "--force", preexec_fn=limit)
    assert "Cannot write v.mp4: File too large" in process.communicate(timeout=120)[1] and process.returncode
    assert Path("v.mp4").read_bytes() == good and not list(Path().glob(".*"))


def test_a_comparison_plans_each_layout_only_when_it_runs(psmlab, monkeypatch):
    planned, plan = [], NeedlePick.plan
    monkeypatch.setattr(NeedlePick, "plan", lambda task, *more: planned.append(task.seed) or plan(task, *more))
    monkeypatch.setattr(comparison, "record", lambda *_, **__: signal.raise_signal(signal.SIGINT))
    words = ("--controller", "ik", "--seeds", 200, "--workers", 1)
    assert "0 of 200 runs had finished" in psmlab("compare", "needle-pick", *words, expect=1).err and set(planned) == {
        0
    }
