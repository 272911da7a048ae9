"""Coaching: the words, the rigs, the adult, and a robot's skill."""

import io
import json
import math
from dataclasses import replace
from pathlib import Path

import mujoco
import numpy as np
import pytest

from benchmarks.skills import one_leg
from benchmarks.skills.coaching import CHECKS, SKILLS
from tests.rig import SAMPLES
from ukemi_control.policy import load_policy
from ukemi_control.tasks import get_task
from ukemi_core.errors import InputError
from ukemi_sim.bodies.adult.skill import AdultSkill
from ukemi_sim.coaching import survey
from ukemi_sim.coaching.coached import coach
from ukemi_sim.coaching.files import read_skill
from ukemi_sim.coaching.practice import FAILURE, Practice, mark
from ukemi_sim.coaching.session import Session
from ukemi_sim.physics.adult import adult_spec
from ukemi_sim.physics.dynamics import NOMINAL
from ukemi_sim.physics.rollout import Rollouts

STORED = SAMPLES / "coaching_v1"
SINK = ("BODY adult", "POSE bent hips 40 knees 45 ankles 20", "PHASE sink POSE bent FOR 0.5 s")
HOP = (
    *SINK,
    "POSE stretch hips 0 knees 5 ankles -35",
    "PHASE thrust POSE stretch UNTIL feet LEAVE",
    "PHASE fly POSE stand UNTIL feet TOUCH floor",
)


def told(*lines, **options):
    session = Session(**options)
    for line in lines:
        session.tell(line)
    return session


def skill_file(path, *lines):
    Path(path).write_text("\n".join(("UKEMI SKILL 1", *lines)), encoding="utf-8")
    return path


def test_the_adult_has_its_size_and_no_actuator_on_its_root():
    model, small = adult_spec().compile(), adult_spec(0.875, 10.0).compile()
    data = mujoco.MjData(model)
    mujoco.mj_kinematics(model, data)
    assert model.nv == 33 and model.body_subtreemass[1] == pytest.approx(70)
    assert (data.geom_xpos[1:, 2] + model.geom_aabb[1:, 5]).max() == pytest.approx(1.75, abs=0.05)
    assert model.actuator_trnid[:, 0].tolist() == list(range(1, 28))
    assert small.actuator_ctrlrange == pytest.approx(model.actuator_ctrlrange / 14)


@pytest.mark.slow
def test_the_planar_twin_jumps_as_the_whole_body_and_flight_is_ballistic():
    session = told(*HOP, "sink: ADJUST root", "thrust: SPEED NEAR [0, 0, 1.5]", "PRACTISE", effort=0.2)
    planar, whole = (one(session.lesson.values[None]) for one in session.trainee.simulators(session.lesson, 3))
    assert planar.phase[0] == whole.phase[0] == 3
    speeds = [attempt.rows[0, :, survey.VELOCITY : survey.VELOCITY + 3] for attempt in (planar, whole)]
    assert speeds[0][:2] == pytest.approx(speeds[1][:2], abs=0.1) and speeds[1][1, 2] > 1
    energy = 9.81 * whole.rows[0, 1:, survey.COM + 2] + (speeds[1][1:] ** 2).sum(axis=1) / 2
    assert energy[0] == pytest.approx(energy[1], abs=0.15)


@pytest.mark.parametrize(
    ("instruction", "column", "change"),
    [
        ("FLEX elbows BY 40°", "l_elbow", math.radians(40)),
        ("extend left elbow by 10", "l_elbow", -math.radians(10)),
        ("MOVE downward BY 10 cm", survey.COM + 2, -0.1),
        ("TRANSLATE hands forward BY 0.3m", 3 * survey.SITES.index("r_hand"), 0.3),
        ("ROTATE head forward BY 20 deg", survey.ANGLES + 3 * survey.SITES.index("head") + 1, math.radians(20)),
    ],
)
def test_a_correction_moves_what_it_names_by_so_much(instruction, column, change):
    session = told(*SINK, effort=0.2)
    before = session.trainee.before(session.lesson, 0)
    session.tell(instruction)
    session.practise()
    if isinstance(column, str):
        column = survey.JOINTS + session.trainee.figure.joints.index(column)
    assert (session.trainee.before(session.lesson, 0) - before)[column] == pytest.approx(change, rel=0.4)
    assert session.perform().findings[0].met


def test_the_instructions_of_table_10_become_rigs_and_goals():
    session = told(
        *HOP,
        "PHASE land FOR 0.3 s",
        "sink: MOVE downward BY 0.1m",
        effort=0,
    )
    first = session.lesson.goals[0].target
    for line in (
        "MOVE downward BY 0.2m",
        "head IN FRONT OF root",
        "thrust: SPEED near [1.2, 0, 2.4]",
        "SLOWDOWN 20%",
        "spin about y FORWARD",
        "TURNFASTER 50 %",
        "PUSH feet AGAINST floor",
        "fly: PLACE feet NEAR [0.8, 0, 0]",
        "land: PLACE C NEAR S",
        "BALANCE",
        "all: RELAX arms BY 30%",
    ):
        session.tell(line)
    goals = {(goal.phase, goal.instruction): goal for goal in session.lesson.goals}
    assert goals[0, "MOVE downward BY 0.2m"].target == pytest.approx(first - 0.2)
    assert goals[1, "SLOWDOWN 20%"].target == pytest.approx([0.96, 0, 1.92])
    assert goals[0, "head IN FRONT OF root"].bound and goals[1, "spin about y FORWARD"].bound
    assert np.exp(goals[2, "RELAX arms BY 30%"].target) == pytest.approx(0.7)
    names = " ".join(dial.name for dial in session.lesson.dials)
    assert all(rig in names for rig in ("root up", "push along", "balance spring", "arms stiffness"))


def test_a_broken_constraint_is_a_way_of_failing_of_its_own():
    session = told(*SINK, "head BEHIND root BY 1 m", "head ABOVE root", effort=0)
    marks = mark(session.lesson, session.trainee.simulators(session.lesson, 1)[0](np.zeros((1, 0))), {}, 1)
    assert marks.failed[0].tolist() == [0] * len(survey.WAYS) + [1, 0] and marks.cost[0] > FAILURE
    assert not session.perform().to_json()["succeeded"]


def test_failures_are_remembered_while_the_parameters_stay_the_same():
    session = told(*SINK, "ADJUST root", "PLACE head NEAR [*, *, 3]", effort=0)
    practice = Practice(session.trainee, 0, 0.01, lambda line: None, session.stop)
    practice.run(practice.run(session.lesson)[0])
    (failures,) = practice._memory.values()
    assert len(failures.candidates) >= 3 * 16


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("FLAX knees BY 3", "no instruction named 'flax'. Choose from: ADJUST, BALANCE"),
        ("FLEX noses BY 3", "no joint named 'noses'. Choose from: .*knees"),
        ("fly: BALANCE", "in the air in the phase fly"),
        ("jump: BALANCE", "no phase named 'jump'. Choose from: all, fly, sink, thrust"),
        ("MOVE down BY 0,5", "with a point"),
        ("MOVE down BY 3 s", "no unit for this named 's'"),
        ("MOVE down BY 1e999", "past the limit"),
        ("POSE odd knees 170", "flexes from 0° to 150°"),
        ("sink: PUSH hands AGAINST floor", "not ON hands"),
        ("PHASE long FOR 11 s", "lasts from"),
        ("sink: BALANCE now", "should end before 'now'"),
    ],
)
def test_a_bad_line_is_named_before_any_practice(ukemi, line, message):
    skill_file("bad.skill", *HOP, "sink: MOVE down BY 0.1", line)
    with pytest.raises(InputError, match=rf"bad.skill, line {len(HOP) + 3}: .*{message}"):
        coach("bad.skill", out="bad.json", progress=pytest.fail)
    assert not Path("bad.json").exists()


def test_other_files_are_refused_and_left_alone(ukemi):
    Path("new.skill").write_text("UKEMI SKILL 2\n")
    Path("notes.html").write_text("mine")
    assert "Upgrade Ukemi" in ukemi("coach", "new.skill", code=2)
    assert "not a Ukemi skill" in ukemi("coach", "notes.html", "--out", "a.json", code=2)
    assert "limit of 500 lines" in ukemi("coach", skill_file("long.skill", *["BALANCE"] * 501), code=2)
    assert "left alone" in ukemi("coach", skill_file("notes.skill", *SINK), code=2)
    assert "no bias" in ukemi("coach", "notes.skill", "--out", "a.json", "--bias", "b.json", code=2)
    assert "ukemi coach" in ukemi("run", "skill", code=2)
    assert Path("notes.html").read_text() == "mine"


def test_a_typed_session_survives_typos_undoes_and_keeps_its_lines(ukemi, monkeypatch):
    typed = [*SINK, "FLEX elbow 3", "FLEX elbows BY 30 # <b>", "FLEX wrists BY 30", "undo", "save kept.skill", "quit"]
    Path("skill.skill").write_text("mine")
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO("\n".join(typed).encode())))
    result = ukemi("coach", "--json")
    assert [(goal["instruction"], goal["met"]) for goal in result["goals"]] == [("FLEX elbows BY 30", True)]
    for name in ("kept.skill", "skill_2.skill"):
        assert [line for _, line in read_skill(name)] == [*SINK, typed[4]]
    assert Path("skill.skill").read_text() == "mine" and "<b>" not in Path(result["page"]).read_text()


def test_ctrl_c_keeps_the_instruction_and_the_best_so_far():
    def interrupt(line):
        raise KeyboardInterrupt

    session = told(*SINK, "ADJUST root", "PLACE COM NEAR [*, *, 0.75]", progress=interrupt)
    with pytest.raises(KeyboardInterrupt):
        session.practise()
    assert session.lesson.lines[-1].startswith("PLACE") and session.perform().findings[0].met


def test_a_range_gives_a_policy_for_each_value_and_a_chain_picks_among_them(ukemi):
    first = skill_file("a.skill", *SINK, "VARY bend FROM 20 TO 120", "FLEX elbows TO bend")
    members = ukemi("coach", first, "--effort", 0.2, "--json")["members"]
    assert [member["value"] for member in members] == [20, 45, 70, 95, 120]
    assert all(member["goals"][0]["met"] and Path(member["policy"]).exists() for member in members)
    second = skill_file("b.skill", "BODY adult", "PHASE hold FOR 0.2 s", "hands ABOVE torso BY -0.17")
    chained = ukemi("coach", first, second, "--effort", 0.2, "--json")
    assert chained["chosen"]["bend"] > 70 and chained["goals"][-1]["met"]  # The second has no rig of its own.


def test_stored_skills_and_their_policies_v1_still_work(bioloid):
    assert len(coach(STORED / "hop.skill", effort=0).performance.findings) == 2
    body, policy = AdultSkill(), load_policy(STORED / "hop.json")
    runs = body.attempt(body.resolve(policy), 0, 0)
    assert runs.score.figures["standing"][0] and runs.score.figures["flight"][0] > 0.25
    policy = load_policy(STORED / "one_leg.json", bioloid)
    outcome = Rollouts(bioloid, bioloid.voltage).run(policy, NOMINAL)
    score = get_task("skill").score(bioloid, policy, outcome)
    stiff = replace(outcome, position=outcome.position[:, :1].repeat(len(outcome.time), axis=1))
    assert score.miss[0] < 1.5 and get_task("skill").score(bioloid, policy, stiff).miss[0] > 3


def test_a_robot_is_not_coached_on_what_it_cannot_sense():
    session = told("BODY bioloid_gp", "PHASE wait FOR 0.3 s")
    for line in ("PLACE COM NEAR COP", "PHASE drop UNTIL feet LEAVE", "OBSTACLE box FROM 1 TO 2 HEIGHT 1"):
        with pytest.raises(InputError, match=r"senses? (no|its)"):
            session.tell(line)
    assert len(session.lesson.lines) == 2


def test_a_damaged_routine_is_refused(ukemi):
    content = json.loads((STORED / "hop.json").read_text())
    content["settings"]["routine"]["phases"][0]["channels"]["tail"] = 1.0
    Path("hop.json").write_text(json.dumps(content))
    assert "no channel named 'tail'" in ukemi("run", "hop.json", code=2)


@pytest.mark.slow
def test_the_precision_jump_is_coached_run_and_reported(ukemi):
    bare = [line for _, line in read_skill(SKILLS / "precision_jump.skill")]
    uncoached = told(*bare[: next(index for index, line in enumerate(bare) if ":" in line)]).perform()
    assert not CHECKS["precision_jump"].passes(uncoached.figures)
    result = ukemi("coach", SKILLS / "precision_jump.skill", "--json")
    (trial,) = ukemi("run", result["policy"], "--json")["trials"]
    assert result["succeeded"] and CHECKS["precision_jump"].passes(result["figures"])
    assert trial["distance"] == pytest.approx(result["figures"]["distance"]) and not trial["fell"]
    assert "report.html" in ukemi("report", "trials")


@pytest.mark.slow
def test_the_bioloid_is_coached_to_stand_on_one_leg_of_a_virtual_unit():
    assert one_leg.tried(coach(SKILLS / "one_leg.skill", effort=0.2).performance.policy, 3, 0)["passed"]
