"""The view in a browser: in real Chromium, and against pages and programs that it must not obey."""

import io
import json
import re
import signal
import socket
import sys
import time
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

import msgspec
import numpy as np
import pytest
import viser
from browsing import address_of
from PIL import Image
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from psmlab.analysis import save_run
from psmlab.common.errors import InputError
from psmlab.controllers import GainsFile
from psmlab.scenarios import Line
from psmlab.sim import Experiment, load_run, run
from psmlab.views import Web
from psmlab.views.frames import Playback
from psmlab.views.gain_sliders import gain_sliders, gains_from_sliders
from psmlab.views.shapes import Camera, arm_shapes, link_poses
from psmlab.views.web.server import Server
from support import start, wait_until

QUICKLY = ("--arm", "identified", "--backend", "fast", "--out", "r", "--no-report", "--json")
PROTOCOL = [f"viser-v{viser.__version__}"]


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def seconds(page):
    return float(re.search(r"t = ([\d.]+) s", page.get_by_text(re.compile(r"^t = ")).inner_text())[1])


def slide(page, slider, share):
    """Returns once the page has sent the new value. It moves a slider in its next frame, and sends every 50 ms."""
    track, before = slider.locator("xpath=..").bounding_box(), slider.get_attribute("aria-valuenow")
    page.mouse.click(track["x"] + share * track["width"], track["y"] + track["height"] / 2)
    wait_until(lambda: slider.get_attribute("aria-valuenow") != before)
    page.evaluate("() => new Promise(sent => setTimeout(sent, 120))")


def orange(page):
    """Pixels of the trail, left of the panel."""
    r, g, b = np.asarray(Image.open(io.BytesIO(page.screenshot())).convert("RGB"), int)[160:, :480].T
    return int(((r > 200) & (g > 100) & (g < 170) & (b < 70)).sum())


def test_a_slider_changes_the_gain_and_the_log(browser):
    process, page = browser.launch("run", "block-o", *QUICKLY)
    press(page, "pause")
    page.get_by_text("paused").wait_for()
    assert page.locator(".uplot").count() == 2 and "insertion (1/s²)" in page.inner_text("body")
    assert not page.locator(".tabler-icon-share").count()
    changed = seconds(page)
    slide(page, page.get_by_role("slider").nth(1), 0.5)
    press(page, "save gains")
    page.get_by_text("saved gains.toml").wait_for()
    press(page, "step")
    wait_until(lambda: seconds(page) == pytest.approx(changed + 0.001))
    press(page, "play")
    wait_until(lambda: seconds(page) > changed + 1)
    page.get_by_role("button", name="pause", exact=True).wait_for()
    press(page, "quit")
    page.get_by_text("This has ended").wait_for()
    shown, kp = json.loads(process.communicate(timeout=60)[0]), GainsFile.read("r/gains.toml").gains["kp"]
    assert kp[1] == pytest.approx(660, rel=0.05) and kp[:1] + kp[2:] == [330, 330, 600, 600, 600, 600]
    assert shown["status"] == "closed" and f"kp pitch (1/s^2) from 330 to {kp[1]:.0f}" in shown["notes"][-1]
    logged, untouched = load_run("r").log, run("block-o", arm="identified", backend="fast").log
    same = (logged["command"] == untouched["command"][: len(logged["t"])]).all(axis=1)
    assert logged["t"][same.argmin()] == pytest.approx(changed + 0.001)


def test_restart_takes_the_sliders_gains_and_the_run_is_saved_while_the_page_stays(browser):
    process, page = browser.launch("run", "line", "--duration", 1, "--controller", "impedance", "--stay", *QUICKLY)
    page.get_by_text("finished").wait_for()
    first = load_run("r")
    assert first.status == "ok" and "stiffness (N/m)" in page.inner_text("body")
    slide(page, page.get_by_role("slider").first, 0.1)
    press(page, "restart")
    saved = (line for line in process.stderr if "The view stays open" in line)
    assert next(saved) and next(saved)  # Ctrl-C is ignored while a run is being saved
    page.get_by_text("finished").wait_for()
    process.send_signal(signal.SIGINT)
    assert json.loads(process.communicate(timeout=60)[0])["status"] == "ok"
    assert load_run("r").settings["gains"]["stiffness"] == pytest.approx(
        0.4 * first.settings["gains"]["stiffness"], rel=0.2
    )


def test_a_paused_run_goes_on_once_the_browser_has_gone(browser):
    process, page = browser.launch("run", "line", "--speed", 0.5, *QUICKLY)
    press(page, "pause")
    page.get_by_text("paused").wait_for()
    page.close()
    assert json.loads(process.communicate(timeout=60)[0])["status"] == "ok"


def test_a_replay_of_two_runs_follows_its_time_slider(browser):
    for folder, controller in (("a", "pid"), ("b", "ik")):
        save_run(run("crown", controller, arm="identified", backend="fast"), folder, report=False)
    process, page = browser.launch("replay", "a", "b")
    page.get_by_text("B: Effort").wait_for()
    press(page, "close-up")
    trails = []
    for share in (0.9, 0.2):
        slide(page, page.get_by_role("slider"), share)
        wait_until(lambda share=share: abs(seconds(page) - 20 * share) < 1 and page.get_by_text("paused").count())
        cursor = page.locator(".u-over").first.evaluate("plot => getComputedStyle(plot).backgroundPositionX")
        assert float(cursor.rstrip("%")) == pytest.approx(100 * seconds(page) / 20, abs=0.1)
        time.sleep(1)
        trails.append(orange(page))
    assert trails[0] > 2 * trails[1] + 100
    process.send_signal(signal.SIGINT)
    assert process.wait(30) == 0


def test_the_sliders_of_view_move_the_arm(browser):
    _, page = browser.launch("view")
    page.get_by_text("tip at 0.0, 0.0, -113.5 mm").wait_for()
    page.get_by_role("textbox").nth(2).fill("200")
    assert page.get_by_text("tip at 0.0, 0.0, -193.5 mm").inner_text()


def test_a_saved_replay_opens_from_its_file_and_in_a_notebook_and_names_stay_text(browser, psmlab, identified):
    name = "<img src=x onerror=alert(1)></script>"
    result = run("wipe", "impedance", arm=type(identified)(identified.parameters.replace(name=name)), backend="fast")
    save_run(result, "r", report=False)
    psmlab("replay", "r", "--html", "replay.html")
    page = browser.open(Path("replay.html").absolute().as_uri())
    player = page.frame_locator("iframe")
    player.get_by_role("textbox").first.fill("5")
    wait_until(lambda: page.evaluate("parseFloat(cursor.style.left)") == pytest.approx(55, abs=0.1))
    assert name in page.inner_text("aside") and page.locator("img").count() == 1
    page.close()
    Path("cell.html").write_text(f'<link rel="icon" href="data:,">{result._repr_html_()}')
    cell = browser.open(Path("cell.html").absolute().as_uri()).frame_locator("iframe")
    cell.frame_locator("iframe").locator("canvas").first.wait_for()
    assert name in cell.locator("aside").inner_text()


@pytest.mark.long
def test_with_no_browser_or_one_that_never_reads_the_run_is_the_headless_one():
    process = start("run", "line", "--duration", 2, "--web", "--listen", 0, *QUICKLY)
    url = address_of(process)
    with connect(
        url.replace("http", "ws"), origin=url, subprotocols=PROTOCOL, max_queue=1, max_size=None, close_timeout=0
    ):
        assert json.loads(process.communicate(timeout=60)[0])["status"] == "ok"
    headless, logged = run(Line(duration=2), arm="identified", backend="fast").log, load_run("r").log
    assert url.startswith("http://127.0.0.1:") and all(np.array_equal(logged[key], headless[key]) for key in headless)


@pytest.fixture(scope="module")
def server():
    yield (made := Server(Web(port=0)))
    made.stop()


def test_it_listens_on_loopback_alone(server):
    rows = [line.split() for name in ("tcp", "tcp6") for line in Path("/proc/net", name).read_text().splitlines()[1:]]
    listening = {row[1] for row in rows if row[3] == "0A" and row[1].endswith(f":{server.get_port():04X}")}
    assert listening == {f"0100007F:{server.get_port():04X}"}


@pytest.mark.parametrize("origin", ["http://elsewhere.example", "http://127.0.0.1:1", "null", None])
def test_a_page_of_another_origin_cannot_connect(server, origin):
    with pytest.raises(InvalidStatus, match="403"):
        connect(f"ws://127.0.0.1:{server.get_port()}", origin=origin, subprotocols=PROTOCOL)


def test_nor_can_one_whose_name_was_pointed_at_this_machine_and_no_page_can_frame_ours(server):
    port = server.get_port()
    with socket.create_connection(("127.0.0.1", port)) as line, pytest.raises(InvalidStatus, match="403"):
        connect(f"ws://rebound.example:{port}", sock=line, origin=f"http://rebound.example:{port}")
    with closing(HTTPConnection("127.0.0.1", port)) as tunnel:
        tunnel.request("GET", "/", headers={"Host": "localhost:9000"})  # as through ssh -L
        page = tunnel.getresponse()
        assert page.status == 200 and page.getheader("Content-Security-Policy") == "frame-ancestors 'none'"


def test_a_request_to_share_the_page_opens_no_tunnel(server, monkeypatch):
    tunnels, url = [], f"http://127.0.0.1:{server.get_port()}"
    monkeypatch.setattr("viser._viser.ViserTunnel", lambda *relay: tunnels.append(relay))
    with connect(url.replace("http", "ws"), origin=url, subprotocols=PROTOCOL, max_size=None) as line:
        line.send(msgspec.msgpack.encode({"type": "ShareUrlRequest"}))
        time.sleep(0.3)
    assert not tunnels


@pytest.mark.parametrize(
    ("text", "web"), [("9000", Web(port=9000)), ("0.0.0.0", Web("0.0.0.0")), ("lab-pc:81", Web("lab-pc", 81))]
)
def test_where_to_listen(text, web):
    assert Web.parse(text) == web


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("view --listen 9000", "without --web"),
        ("view --web --listen 70000", "HOST:PORT"),
        ("run line --web --gui", "choose one"),
        ("replay r --web --html a.html", "Choose one"),
    ],
)
def test_bad_options_are_named(psmlab, arguments, cause):
    assert cause in psmlab(*arguments.split(), expect=2).err


def test_without_the_extra_a_notebook_is_told_of_it(monkeypatch):
    result = run(Line(duration=1), backend="fast")
    monkeypatch.setitem(sys.modules, "viser", None)
    assert "[web]" in result._repr_html_() and "iframe" not in result._repr_html_()


def test_each_gain_has_a_slider_for_each_joint_in_its_own_unit():
    experiment = Experiment.of("line", "pid", arm="identified")
    sliders = {slider.label: slider for slider in gain_sliders(experiment)}
    assert len(sliders) == 21 and sliders["kp insertion (N/m)"].start == experiment.full_gains.kp[2]
    assert {"kd yaw (N m s/rad)", "ki insertion (N/(m s))"} <= sliders.keys()
    assert gains_from_sliders(experiment.full_gains, list(range(21))).kd.tolist() == list(range(7, 14))
    with pytest.raises(InputError, match="not negative"):
        gains_from_sliders(experiment.full_gains, [-1] * 21)


def test_plots_keep_a_peak_of_one_tick_and_the_arrow_is_the_force():
    result = run("wipe", "impedance", arm="identified", backend="fast")
    result.log["tip"][4321] = result.log["tip_ref"][4321] + (0.009, 0, 0)
    playback = Playback(result)
    assert np.nanmax(playback.plots[0].curves["tip"]) == pytest.approx(9)
    ((tail, head),) = playback.frame(3.0).arrows
    assert (head - tail) / 0.02 == pytest.approx(result.log["contact_force"][3000])


def test_the_camera_keeps_the_whole_crown_in_sight_by_pybullets_own_projection(blender):
    import pybullet

    motion = Experiment.of("crown").trajectory.q[::100]
    camera, poses = Camera.on_motion(blender, motion[::3], 40, aspect=1.2), link_poses(blender, motion)
    view = pybullet.computeViewMatrixFromYawPitchRoll(camera.target, camera.distance, camera.yaw, camera.pitch, 0, 2)
    matrix = np.reshape(view, (4, 4)) @ np.reshape(pybullet.computeProjectionMatrixFOV(40, 1.2, 0.01, 10), (4, 4))
    furthest = 0.0
    for (link, _), triangles in arm_shapes(blender).items():
        seen = np.pad(triangles[:, :, 0].reshape(-1, 3), ((0, 0), (0, 1)), constant_values=1) @ poses[link].mT @ matrix
        furthest = max(furthest, abs(seen[..., :2] / seen[..., 3:]).max())
    assert 0.9 < furthest < 1
