import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest

from ukemi_sim.replay import replay
from ukemi_sim.report import write_report

HOSTILE = "<img src=x onerror=alert(1)><!--"


def embedded(page):
    return json.loads(re.search(r'<script id="data" type="application/json">(.*?)</script>', page.read_text())[1])


def test_the_page_holds_the_replays_and_needs_nothing_else(walked, walk_bias, tmp_path):
    page = write_report(walked.log, bias=walk_bias, out=tmp_path / "page.html")
    (log,) = embedded(page)["logs"]
    for name, bias in (("nominal", None), ("corrected", walk_bias)):
        assert np.transpose(log["traces"][name]) == pytest.approx(
            np.degrees(replay(walked.log, bias=bias)[0].simulated), abs=0.006
        )
    assert log["cost"] == walked.cost
    assert len(log["playback"]["logged"]) == len(log["playback"]["simulated"]) == 251
    assert "not on hardware" in page.read_text()
    assert not re.search(r"(src|href)=|url\(|@import", page.read_text())


def test_a_bias_alone_makes_a_page(swing_bias, tmp_path):
    swing_bias.save(tmp_path / "bias.json")
    content = embedded(write_report(tmp_path / "bias.json"))
    assert content["logs"] == []
    assert all(max(curve["deviation"]) > 0 for curve in content["bias"]["curves"])


def test_a_name_stays_text(own_trial):
    page = write_report(own_trial.rename(own_trial.with_name(HOSTILE)))
    assert "<img" not in page.read_text()
    assert embedded(page)["logs"][0]["name"] == HOSTILE


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_a_browser_draws_every_chart_without_errors(walked, walk_bias, tmp_path):
    page = write_report(walked.log, bias=walk_bias, out=tmp_path / "page.html")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    command = ["chromium", *flags, "--enable-logging=stderr", "--dump-dom", page.as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    assert "CONSOLE" not in shown.stderr
    assert shown.stdout.count("<svg") == 1 + 1 + 16 + 6
    assert "NaN" not in "".join(re.findall(r"<svg.*?</svg>", shown.stdout))
