import json

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from sensor_msgs.msg import JointState
from std_msgs.msg import String

from tests.ros.network import ended, seconds, until, wait_ticks
from ukemi_control.policy import load_policy
from ukemi_core.trial import load_trial
from ukemi_sim.bias import load_bias
from ukemi_sim.experiments import open_experiment
from ukemi_sim.planning.robots import designs
from ukemi_sim.transfer import transfer


def files(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file())


@pytest.mark.slow
def test_hil_runs_the_whole_transfer_and_reaches_the_goal(lab, walk_policy):
    walk_policy.save(start := lab.folder / "start.json")
    launch, probe = lab.launch("hil", start=start, generations=3), lab.probe()
    summaries = probe.hear_json("experiment/summary")
    assert "Goal reached on virtual unit 0" in launch.finish(patience=900)
    experiment = open_experiment(lab.folder / "experiments/walk")
    assert experiment.finished and experiment.report_path.exists()
    assert summaries == [json.loads((experiment.folder / "summary.json").read_text())]
    assert probe.statuses[-1]["policy"] == load_policy(experiment.best.policy_path).digest
    assert all(ended(launch.pid(node)) for node in ("robot", "sim", "experiment"))


@pytest.mark.slow
def test_killed_nodes_lose_no_trial_and_a_restart_resumes(lab, track_policy):
    track_policy.save(start := lab.folder / "start.json")
    options = {"robot": "pendulum", "start": start, "generations": 5, "max_trials": 2}
    lab.launch("robot", where="robot", robot="pendulum")
    first, probe = lab.launch("workstation", where="desk", **options), lab.probe()
    wait_ticks(probe.hear(JointState, "joint_commands"), 100)
    first.kill("experiment")
    first.finish(1)
    assert probe.reach("limp", trial_open=False)["result"]["fell"] is False

    second = lab.launch("workstation", where="desk", **options)
    second.wait_for("Learning")
    second.kill("sim")
    second.wait_for("Trial 2: running")
    probe.reach("trial")
    second.kill("sim")
    second.finish(patience=300)

    folder, recorded = lab.folder / "desk/experiments/track", sorted((lab.folder / "robot/trials/pendulum").iterdir())
    experiment = open_experiment(folder)
    assert [done.trial.digest for done in experiment.rounds] == [load_trial(path).digest for path in recorded]
    assert experiment.rounds[1].result.cost < 0.5 * experiment.rounds[0].result.cost
    assert load_bias(experiment.bias_path(1)).logs[0].path == "experiments/track/trials/trial_001"
    assert files(folder) == files(transfer("track", lab.folder / "direct", **options).folder)
    assert transfer("track", folder, **options).summary() == experiment.summary()


@pytest.mark.slow
def test_a_protocol_survives_the_robot_nodes_death(lab, track_policy):
    track_policy.with_parameters({"lead": 0.25}).save(lab.folder / "early.json")
    (lab.folder / "lead.toml").write_text(
        'format = "ukemi.protocol"\nversion = 1\nrepeats = 2\n[policies]\nuntuned = "track"\nearly = "early.json"\n'
    )
    launch, probe = lab.launch("hil", robot="pendulum", protocol="lead.toml"), lab.probe()
    launch.wait_for("Trial 2 of 4")
    probe.reach("trial")
    wait_ticks(probe.hear(JointState, "joint_commands"), 100)
    launch.kill("robot")
    launch.finish(1)
    output = lab.launch("hil", robot="pendulum", protocol="lead.toml").finish(patience=300)
    assert "Resuming after trial 1" in output and "early does worse than untuned" in output
    comparison = open_experiment(lab.folder / "experiments/lead")
    assert len(comparison.rounds) == 4 and len(list(comparison.trials_folder.iterdir())) == 5


@pytest.mark.slow
def test_the_sim_node_studies_a_trial_and_offers_a_better_policy(lab):
    lab.launch("robot", where="robot", robot="pendulum")
    lab.launch("workstation", where="desk", robot="pendulum", experiment="false")
    probe = lab.probe()
    offers, progress = probe.hear_json("sim/policy"), probe.hear(String, "sim/progress", latched=True)
    assert "No policy is on offer" in probe.ask("sim/deploy")[1]
    job = {"kind": "refine", "robot": "another", "seed": 0, "task": "track"}
    assert "same robot file" in probe.send("sim/submit", job=json.dumps(job))[1]
    assert probe.ask("robot/start_trial")[0]
    until(lambda: any("on offer" in line.data for line in progress))
    before = probe.reach("limp")["result"]["cost"]
    assert offers[-1]["origin"]["model"] == "bias"
    lab.ukemi("ros", "deploy").finish()
    assert probe.ask("robot/start_trial")[0]
    assert probe.reach("limp", trial="trial_002", trial_open=False)["result"]["cost"] < 0.5 * before


@pytest.mark.slow
def test_the_shadow_follows_the_robot_and_warns_of_a_worn_servo(lab, swing_bias):
    swing_bias.save(lab.folder / "bias.json")
    port = lab.device("--robot", "pendulum", "--fault", "worn=1")
    lab.launch(
        "hil",
        robot="pendulum",
        port=port,
        yes="true",
        experiment="false",
        study="false",
        shadow="true",
        bias="bias.json",
    )
    probe = lab.probe()
    measured, expected, errors = (
        probe.hear(JointState, topic) for topic in ("joint_states", "shadow/joint_states", "shadow/error")
    )
    diagnostics = probe.hear(DiagnosticArray, "diagnostics", convert=lambda message: message.status[0])
    assert until(lambda: [status for status in diagnostics if status.name == "shadow"])[0].level == DiagnosticStatus.OK

    def warned():
        return any(status.name == "shadow" and "swing lags" in status.message for status in diagnostics)

    for _ in range(4):  # A busy machine misses ticks, and the shadow does not judge what follows a gap.
        started, name = probe.ask("robot/start_trial")
        assert started
        probe.reach("limp", trial=name, trial_open=False)
        if warned():
            break
    until(warned)
    angles = {seconds(state): state.position[0] for state in measured}
    both = np.array([(angles[seconds(state)], state.position[0]) for state in expected])
    assert np.corrcoef(both.T)[0, 1] > 0.9
    assert [error.position[0] for error in errors] == pytest.approx(both[:, 0] - both[:, 1])


@pytest.mark.slow
def test_the_sim_node_plans_for_the_robot_which_stops_safely_when_it_dies(lab, pendulum, track_policy, swing_bias):
    endless = track_policy.with_settings({"times": [0, 0.5, 600], "positions": [[0], [0.5], [0.5]]})
    designs.mpc(pendulum, endless, swing_bias, 0, print).save(policy := lab.folder / "mpc.json")
    launch, probe = lab.launch("hil", robot="pendulum", policy=policy, experiment="false", study="false"), lab.probe()
    plans, joints = probe.hear(String, "robot/plan"), probe.hear(JointState, "joint_states")
    probe.reach("limp")
    assert probe.ask("robot/start_trial")[0]
    until(lambda: len(plans) > 10 and joints and abs(joints[-1].position[0] - 0.5) < 0.02)
    launch.kill("sim")
    assert "Plans are late" in probe.reach("limp", fault=True)["reason"]
    assert abs(joints[-1].position[0]) < 0.05
