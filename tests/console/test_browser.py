"""The page in headless Chromium, against the real console and a virtual robot."""

import json
import re
import shutil

import pytest

from tests.console.served import PATIENCE, until
from ukemi_core.trial import load_trial

pytestmark = pytest.mark.slow

LAPTOP = {"viewport": {"width": 1000, "height": 560}, "device_scale_factor": 0.5}
PHONE = {"viewport": {"width": 360, "height": 640}, "has_touch": True}
MARKUP = "<img src=x onerror=alert(1)>"
GAMEPAD = """
window.pad = { mapping: "standard", axes: [0, -1, 0, 0], buttons: Array.from({ length: 16 }, () => ({})) };
navigator.getGamepads = () => [null, window.pad];
"""


class Screen:
    """A page that fails the test if it errs, opens a dialog, or asks any other host for anything."""

    def __init__(self, browser, console, size):
        self.page = page = browser.new_context(**size).new_page()
        page.set_default_timeout(PATIENCE * 1000)
        self.faults = []
        page.on("pageerror", self.faults.append)
        page.on("dialog", self.faults.append)
        own = console.address, "blob:", "data:"
        page.on("request", lambda request: request.url.startswith(own) or self.faults.append(request.url))
        page.add_init_script(GAMEPAD)
        page.goto(console.address)

    def reach(self, state):
        self.page.wait_for_selector(f"#state[data-state={state}]")

    def read(self, selector, words):
        self.page.locator(selector, has_text=words).wait_for(state="attached")
        return self.page.text_content(selector)

    def tab(self, name):
        self.page.click(f"[data-tab={name}]")

    def check_stops_are_in_view(self):
        self.page.evaluate("document.querySelector('main').scrollTop = 1e5")
        size = self.page.viewport_size
        for button in ("#stop", "#emergency_stop"):
            box = self.page.locator(button).bounding_box()
            assert box["x"] >= 0 and box["x"] + box["width"] <= size["width"]
            assert box["y"] >= 0 and 44 <= box["height"] <= size["height"] - box["y"]
        assert self.page.evaluate("(main => main.scrollWidth <= main.clientWidth)(document.querySelector('main'))")


def test_it_is_driven_pushed_over_and_got_up_and_stops_when_the_line_is_lost(serve, browser):
    console = serve("console")
    screen = Screen(browser, console, LAPTOP)
    page = screen.page
    witness = console.line()
    page.frame_locator("#view").locator("canvas").first.wait_for()
    page.click("#torque")
    screen.reach("holding")

    page.keyboard.down("w")
    screen.read("#whereabouts", re.compile(r"x [1-9]\d+ cm"))
    page.keyboard.up("w")
    screen.reach("holding")
    page.evaluate("pad.buttons[5].pressed = true")
    screen.reach("walking")
    page.evaluate("pad.buttons[5].pressed = false")
    screen.reach("holding")

    page.click("#push")
    screen.read("#reason", "The robot fell")
    assert until(lambda: witness.said("Fall"))

    def is_up():  # A rise fails now and then.
        page.click("#get_up")
        witness.reach("rising")
        return until(lambda: witness.state in ("holding", "limp") and witness.state) == "holding"

    assert any(is_up() for _ in range(4))
    screen.reach("holding")

    page.keyboard.down("ArrowUp")
    witness.reach("walking")
    page.evaluate("socket.send = () => {}; socket.onmessage = null")  # The network goes silent, and nothing is closed.
    witness.reach("holding")
    screen.read("#alarms", "connection to the console is lost")
    page.evaluate("socket.close()")  # The page connects again, and the key is still down.
    page.wait_for_selector("body:not(.offline)")
    page.keyboard.up("ArrowUp")

    page.keyboard.down("ArrowUp")
    witness.reach("walking")
    page.close()
    witness.reach("holding")
    assert not screen.faults


def test_a_whole_transfer_is_answered_on_a_phone(serve, browser, tmp_path, walk_policy):
    walk_policy.save(tmp_path / f"{MARKUP}.json")
    screen = Screen(browser, serve("console"), PHONE)
    page = screen.page
    page.tap("#torque")
    screen.reach("holding")
    page.hover("#stick", position={"x": 76, "y": 20})
    page.mouse.down()
    screen.reach("walking")
    page.mouse.up()
    screen.reach("holding")

    screen.tab("policy")
    page.select_option("#policy", label=f"{MARKUP}.json")
    page.tap("#deploy")
    screen.read("#lines", "Deploy")
    screen.read("#deployed", walk_policy.digest[:8])
    page.locator("#gains label", has_text="gait.pitch_gain").locator("input").press("ArrowRight")
    until(lambda: walk_policy.digest[:8] not in page.text_content("#deployed"))

    screen.tab("transfer")
    page.fill("#most", "2")
    page.tap("#begin")
    tapes = []
    page.set_default_timeout(4 * PATIENCE * 1000)
    while True:
        page.locator("#go:visible, #distance:visible, #report:visible").first.wait_for()
        if page.is_visible("#report"):
            break
        if page.is_visible("#go"):
            assert "Run walk for 5 s" in page.text_content("#asked")
            page.tap("#go")
        else:
            tapes.append(re.search(r"shows (\S+) cm", page.text_content("#asked"))[1])
            page.fill("#distance", tapes[-1])
            page.press("#distance", "Enter")
        page.wait_for_selector("#question", state="hidden")

    folder = tmp_path / "experiments/walk"
    summary = json.loads((folder / "summary.json").read_text())
    measured = [load_trial(trial["log"]).event("distance").details["distance"] for trial in summary["trials"]]
    assert measured == pytest.approx([float(tape) / 100 for tape in tapes])
    assert page.locator("#rounds tr").count() == 1 + len(measured)
    report = page.request.get(page.url + "report")
    assert report.text() == (folder / "report.html").read_text()

    shutil.copytree(summary["trials"][0]["log"], tmp_path / MARKUP)
    screen.tab("trials")
    page.select_option("#trial", label=MARKUP)
    page.tap("#open")
    screen.read("#caption", f"Recording: {MARKUP}")
    page.fill("#time", "2.5")
    screen.read("#clock", "2.50 s")
    page.wait_for_function("() => document.querySelectorAll('#plot polyline').length === 3")
    for name in ("drive", "servos", "policy", "transfer", "trials", "log"):
        screen.tab(name)
        screen.check_stops_are_in_view()
    assert page.locator("img").count() == 0

    page.tap("#emergency_stop")
    screen.reach("emergency_stop")
    assert not screen.faults
