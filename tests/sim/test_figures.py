import csv
import json
import random
import re
from xml.etree import ElementTree

import cv2
import numpy as np
import pytest
from PIL import Image

from ukemi_core.trial import load_trial
from ukemi_sim.report import latex, write_report
from ukemi_sim.report.charts import charts_of, tables_of
from ukemi_sim.report.saving import save_figures
from ukemi_sim.report.video import RATE, frames_of

NASTY = "=1+$x^2$ \\input{/etc/x} & <b>50%_#"


def texts(path):
    return ["".join(node.itertext()) for node in ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")]


def rows(path):
    with path.open(newline="") as file:
        return list(csv.reader(file))


def content_of(page):
    return json.loads(re.search(r'<script id="data" type="application/json">(.*?)</script>', page.read_text())[1])


def test_every_chart_table_and_playback_is_saved(swung, swing_bias, ukemi, tmp_path):
    swing_bias.save(tmp_path / "bias.json")
    ukemi("report", swung.log, "--bias", "bias.json", "--out", "page.html", "--figures", "figures")
    folder = tmp_path / "figures"
    stems = {suffix: {path.stem for path in folder.glob(f"*.{suffix}")} for suffix in ("svg", "pdf", "csv", "tex")}
    assert stems["svg"] == stems["pdf"] == stems["csv"] == stems["tex"] > {"cost", "bias", "trial_001-swing"}
    assert len(stems["svg"]) == 3 + len(content_of(tmp_path / "page.html")["bias"]["curves"])

    assert {"time, s", "angle, degrees", "corrected simulator"} < set(texts(folder / "trial_001-swing.svg"))
    pdf = (folder / "trial_001-swing.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    trial = load_trial(swung.log)
    time, angle = np.array([row[1:] for row in rows(folder / "trial_001-swing.csv") if row[0] == "measured"], float).T
    assert angle == pytest.approx(np.degrees(np.interp(time, trial.time, trial.position[:, 0])), abs=0.3)
    assert f"({time[5]:g},{angle[5]:g})" in (folder / "trial_001-swing.tex").read_text()

    video = cv2.VideoCapture(str(folder / "trial_001-playback.mp4"))
    assert video.get(cv2.CAP_PROP_FRAME_COUNT) == pytest.approx(trial.duration * RATE, abs=2)
    with Image.open(folder / "trial_001-playback.gif") as animation:
        assert animation.n_frames > trial.duration * RATE / 4

    assert "left alone" in ukemi("report", swung.log, "--out", "other.html", "--figures", ".", code=2)
    assert not (tmp_path / "other.html").exists()


def test_names_stay_text_in_every_format(tmp_path):
    curve = {"title": NASTY, "input": "../x", "x": [0, 1], "mean": [0, 1], "deviation": [1, 1], "seen": 1}
    bias = {"rows": [{NASTY: NASTY, "value": "-0.5"}], "curves": [curve, curve]}
    for _ in range(2):  # Earlier figures may be replaced.
        save_figures({"rows": [], "logs": [], "bias": bias}, tmp_path / "out", lambda line: None)
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    assert len(list(tmp_path.glob("out/*.svg"))) == 3
    for path in tmp_path.glob("out/*.svg"):
        assert NASTY in texts(path)
        assert r"\input" not in path.with_suffix(".tex").read_text()
        assert f"'{NASTY}" in rows(path.with_suffix(".csv"))[0]
    assert rows(tmp_path / "out/bias.csv")[1] == [f"'{NASTY}", "-0.5"]


def test_no_text_becomes_a_latex_command():
    draw = random.Random(0)
    harmless = r"\\text(backslash|asciitilde|asciicircum|less|greater|bar)\{\}|\\[&%$#_{}]|\{[][*]\}"
    for _ in range(1000):
        text = "".join(draw.choices("\\{}$&%#_^~<>|[]*ab \n\0", k=draw.randint(0, 12)))
        assert re.fullmatch("[ab ]*", re.sub(harmless, "", latex.escaped(text)))


def test_a_walk_is_painted_standing_and_moving(walked, tmp_path):
    content = content_of(write_report(walked.log, out=tmp_path / "page.html"))
    assert len(list(charts_of(content))) == 1 + 16 and not list(tables_of(content))
    frames = frames_of(content["logs"][0]["playback"], {"simulated": ""})
    first, *_, later = (np.asarray(next(frames), int) for _ in range(30))
    ys, xs = np.nonzero(first[..., 2] > first[..., 0] + 80)
    assert np.ptp(ys) > 1.5 * np.ptp(xs) > 100 and ys.min() > 0 and ys.max() < len(first) - 1
    assert (first != later).any(axis=2).mean() > 0.02
