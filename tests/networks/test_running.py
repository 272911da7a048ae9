from dataclasses import replace

import numpy as np
import onnxruntime
import pytest
from onnx import helper

from tests.control.test_pilot import fly
from tests.networks.graphs import INPUTS, JOINTS, TERMS, imported, model_of, perceptron, random_observation, recurrent
from tests.rig import bench_of
from ukemi_control.controllers import Gait
from ukemi_control.controllers.network import WALKING_SHARE, NetworkWalk
from ukemi_control.deploy import record_trial, trial_policy
from ukemi_control.live.tuning import default_tuning, with_policy
from ukemi_control.networks.feet import FeetEstimator
from ukemi_control.networks.graph import Graph
from ukemi_control.tasks.outcome import wobble_of
from ukemi_core.errors import HardwareError, InputError
from ukemi_core.legs import Legs
from ukemi_core.robot import load_robot
from ukemi_core.rotations import as_matrix
from ukemi_dynamixel.models import table_of
from ukemi_sim.bias import Bias, learn
from ukemi_sim.bias.widening import widened
from ukemi_sim.logs import load_logs
from ukemi_sim.networks.exporting import export_policy
from ukemi_sim.physics.dynamics import NOMINAL
from ukemi_sim.physics.rollout import Rollouts
from ukemi_sim.search import refine
from ukemi_sim.shadow import Sample, Shadow


def stepped(policy, robot, ticks):
    """Yield each random observation, and the controller after it."""
    controller = policy.build(robot)
    random = np.random.default_rng(1)
    for tick in range(ticks):
        observation = random_observation(robot, random)
        if not tick:
            controller.reset(observation)
        controller.step(observation)
        yield observation, controller


def test_the_inputs_are_what_the_layout_says(tmp_path, bioloid):
    quarter_turn = [0.5**0.5, 0, 0, 0.5**0.5]
    terms = [
        {"term": "gyro", "frame": quarter_turn, "scale": 0.25, "history": 2},
        {"term": "gravity", "parts": ["z", "x"]},
        {"term": "joint_velocity", "parts": ["l_elbow"], "offset": 1.0, "clip": [0.5, 1.5], "scale": 2.0},
        {"term": "last_action", "history": 2, "newest_first": True},
        {"term": "phase", "period": 0.08},
        {"term": "command", "parts": ["turn", "vx"]},
    ]
    policy = imported(tmp_path, observation=terms).policy.with_parameters({"turn": 0.3})
    gyros, actions = [], [np.zeros(4)] * 2
    for tick, (seen, controller) in enumerate(stepped(policy, bioloid, 4)):
        x, y, z = seen.angular_velocity_in_torso[0] / 4
        gyros.append([y, -x, z])
        down = -as_matrix(seen.orientation_torso_in_world[0])[2]
        speed = 2 * np.clip(seen.velocity[0, bioloid.joint_names.index("l_elbow")] + 1, 0.5, 1.5)
        phase = [(1, 0), (0, 1), (-1, 0), (0, -1)][tick]
        expected = gyros[max(tick - 1, 0)], gyros[tick], down[[2, 0]], speed, actions[-1], actions[-2], phase
        assert controller.inputs[0] == pytest.approx(np.hstack([*expected, 0.3, 0.1 / WALKING_SHARE]))
        actions.append(controller.action[0])


def test_a_history_of_whole_observations_has_the_oldest_first(tmp_path, bioloid):
    policy = imported(tmp_path, perceptron(2 * INPUTS), history=2).policy
    first, second = (controller.inputs[0] for _, controller in stepped(policy, bioloid, 2))
    assert second[:INPUTS] == pytest.approx(first[INPUTS:]) and second[INPUTS:] != pytest.approx(first[INPUTS:])


def test_a_slower_network_holds_its_goals_between_its_ticks_and_keeps_its_speed_limit(tmp_path, bioloid):
    policy = imported(tmp_path, perceptron(size=5), rate=25, action={"scale": 1.0, "max_speed": 1.0}).policy
    goals = np.array([controller.goal[0] for _, controller in stepped(policy, bioloid, 6)])
    assert np.abs(np.diff(goals, axis=0)).max(axis=1) == pytest.approx([0, 0.04, 0, 0.04, 0])


def one_row_only():
    nodes = [helper.make_node("Reshape", ["obs", "row"], ["flat"]), helper.make_node("Softmax", ["flat"], ["actions"])]
    return model_of(nodes, {"obs": [1, INPUTS]}, {"actions": [1, INPUTS]}, {"row": np.array([1, -1])})


@pytest.mark.parametrize(("model", "at_once"), [(perceptron(), True), (recurrent(), True), (one_row_only(), False)])
def test_a_batch_gets_what_onnxruntime_gives_each_row(model, at_once):
    graph, session = Graph(model, "net"), onnxruntime.InferenceSession(model.SerializeToString())
    inputs = np.random.default_rng(0).normal(size=(3, 5, INPUTS)).astype(np.float32)
    state = graph.first_state(5)
    for step in inputs:
        actions, state = graph.evaluate(step, state)
    for row in range(5):
        own = {name: np.zeros((1, 1, 4), np.float32) for name in graph.state}
        for step in inputs:
            expected, *outputs = session.run(None, {"obs": step[row : row + 1], **own})
            own = dict(zip(own, outputs, strict=True))
        assert actions[row] == pytest.approx(expected[0], abs=1e-5)
    assert graph.takes_batches == at_once


def adapted(policy, robot):
    random = np.random.default_rng(2)
    return policy.with_parameters(
        {name: random.uniform(*NetworkWalk.parameters[name][1:]) for name in NetworkWalk.tunable(robot)}
    )


@pytest.mark.parametrize("model", [perceptron(), recurrent()], ids=["plain", "recurrent"])
def test_the_export_gives_the_adapted_actions_with_the_originals_inputs_and_outputs(tmp_path, bioloid, model, ukemi):
    policy = adapted(imported(tmp_path, model).policy, bioloid)
    policy.save(tmp_path / "policy.json")
    assert "heading" in ukemi("policy", "export", "policy.json", "--out", "out.onnx", "--json")["notes"][0]
    ours, original = (onnxruntime.InferenceSession(tmp_path / name) for name in ("out.onnx", "net.onnx"))
    for ends in ("get_inputs", "get_outputs"):
        assert list(map(str, getattr(ours, ends)())) == list(map(str, getattr(original, ends)()))
    state = {entry.name: np.zeros(entry.shape, np.float32) for entry in ours.get_inputs()[1:]}
    for _, controller in stepped(policy, bioloid, 5):
        feeds = {"obs": controller.inputs.astype(np.float32), **state}
        actions, *outputs = ours.run(None, feeds)
        assert actions == pytest.approx(controller.action, abs=1e-4)
        assert actions != pytest.approx(original.run(None, feeds)[0], abs=0.01)
        state = dict(zip(state, outputs, strict=True))


def test_an_export_replaces_only_an_export_and_needs_a_network(tmp_path, walk_policy):
    policy = imported(tmp_path).policy
    for _ in range(2):
        export_policy(policy, tmp_path / "out.onnx")
    with pytest.raises(InputError, match="left alone"):
        export_policy(policy, tmp_path / "net.onnx")
    with pytest.raises(InputError, match="Only a network"):
        export_policy(walk_policy, tmp_path / "out.onnx")


def test_the_adapter_stiffens_a_joint_and_shows_the_network_its_own_last_action(tmp_path, bioloid):
    changes = {"stiffness": 1.5, "left_knee_stiffness": 1.2, "amplitude": 0.8, "left_knee_offset": 0.05}
    controller = imported(tmp_path).policy.with_parameters(changes).build(bioloid)
    knee, own, inputs = JOINTS.index("l_knee"), np.array([[0.1, 0.2, 0.3, 0.4]]), np.zeros((1, INPUTS))
    inputs[0, 6:10] = angles = 0.01, 0.02, 0.03, 0.04
    inputs[0, 14:18] = action = controller.adapter.actions(own, inputs)[0]
    assert 0.2 * action[knee] == pytest.approx(angles[knee] + 1.8 * (0.8 * 0.2 * 0.3 + 0.05 - angles[knee]))
    assert controller.adapter.inputs(inputs)[:, 14:18] == pytest.approx(own)


def test_the_feet_tell_which_stands_and_how_fast_the_torso_moves(bioloid):
    feet, level = FeetEstimator(bioloid, 0.02), np.array([[1.0, 0, 0, 0]])
    for pitch in np.linspace(-0.1, 0.1, 21):  # The straight left leg swings back at 0.5 rad/s, and the right is bent.
        angles = np.array([[[0, pitch, 0, -pitch, 0], [0, -0.5, 1.0, -0.5, 0]]])
        stands, velocity = feet.update(Legs(bioloid).posed(np.zeros((1, 16)), angles), level)
    assert stands.tolist() == [[1, 0]]
    assert velocity[0] == pytest.approx([0.5 * (bioloid.biped.thigh + bioloid.biped.shank), 0, 0], abs=0.01)


def test_an_estimated_term_is_marked(tmp_path):
    made = imported(tmp_path, observation=[{"term": "linear_velocity"}, *TERMS[1:]])
    assert made.policy.origin["estimated"] == ["linear_velocity"] and "linear_velocity" in " ".join(made.notes)


def test_a_wild_network_stays_within_the_limits_and_is_guarded(tmp_path, make_rig, bioloid):
    policy = imported(tmp_path, perceptron(size=5), action={"scale": 9.0}).policy
    trial = record_trial(make_rig("bioloid_gp").connection(), policy, tmp_path / "trial")
    bioloid.check_within_limits(trial.goal)
    steps = np.array([joint.max_speed for joint in bioloid.joints]) / bioloid.rate
    assert (np.abs(np.diff(trial.goal, axis=0)) < steps + 0.006).all()
    assert "plan" in trial.event("fall").details and trial_policy(trial) == policy


def test_a_nan_during_a_run_is_a_safe_stop(tmp_path, make_rig):
    weights = {"w": np.zeros((INPUTS, 4), np.float32), "one": np.ones(1, np.float32)}
    weights["w"][2] = 1.0  # It takes the logarithm of one plus this input, which the layout shifts far below zero.
    nodes = [("MatMul", ["obs", "w"], ["sum"]), ("Add", ["sum", "one"], ["more"]), ("Log", ["more"], ["actions"])]
    model = model_of([helper.make_node(*node) for node in nodes], {"obs": [1, INPUTS]}, {"actions": [1, 4]}, weights)
    policy = imported(tmp_path, model, observation=[{"term": "gyro", "offset": -9.0}, *TERMS[1:]]).policy
    rig = make_rig("bioloid_gp")
    with pytest.raises(HardwareError, match=r"Safe stop\. The network gave a NaN"):
        record_trial(rig.connection(), policy, tmp_path / "trial")
    assert rig.limp


def test_the_servos_have_the_networks_gains_only_while_it_runs_and_its_trial_is_read_with_them(tmp_path, make_rig):
    rig = make_rig("x_humanoid")
    robot = rig.robot
    knee = robot.joint("l_knee")
    register = table_of(knee.servo)["p_gain"]
    keys = {"rate": robot.rate, "servos": {"gain": 200}}
    policy = imported(tmp_path, perceptron(size=0.001), robot, **keys).policy
    controller = policy.build(robot)
    step, during = controller.step, []
    controller.step = lambda observation: during.append(rig.devices[knee.id]["p_gain"]) or step(observation)
    trial = record_trial(rig.connection(), policy, tmp_path / "trial", controller=controller)
    own = knee.gain or register.default
    assert during[0] == own == rig.devices[knee.id]["p_gain"] and 200 < during[10] <= 600
    assert load_logs(trial.path, robot)[0].robot.joint("l_knee").gain == during[10]

    # Gain and goals together give the stiffness of training, in the simulator too.
    soft = robot.model_copy(
        update={"joints": tuple(j.model_copy(update={"gain": 200}) if j.name in JOINTS else j for j in robot.joints)}
    )
    plain = policy.with_settings({"servos": None})
    runs = [(robot, policy), (soft, plain), (robot, plain)]
    ours, trained, stiff = (
        Rollouts(one, one.voltage).run(run, NOMINAL).position[0, 30, robot.indices(["l_knee"])[0]] for one, run in runs
    )
    assert abs(ours - trained) < 0.3 * abs(stiff - trained)


def test_cmd_vel_reaches_the_network_as_its_command(tmp_path, make_rig):
    rig, commands = make_rig("bioloid_gp"), []
    tuning = with_policy(default_tuning(rig.robot), imported(tmp_path, perceptron(size=0.001)).policy)

    def script(pilot, time):
        if time < 0.5:
            pilot.drive(0.15, -0.2)
        if hasattr(pilot._gait, "inputs"):
            commands.append(pilot._gait.inputs[0, -3:])

    assert not fly(rig.connection().chain, 3.5, script, tuning=tuning)[0]
    assert commands[5] == pytest.approx([0.15, 0, -0.2]) and not commands[-1].any()


@pytest.mark.slow
def test_a_bias_keeps_no_weights_and_a_network_is_adapted_in_it(tmp_path, make_rig, bioloid):
    policy = imported(tmp_path).policy
    bias = learn(
        [record_trial(make_rig("bioloid_gp").connection(), policy, tmp_path / "trial")], gaussian_process=False
    )
    assert [len(text) for text in bias.attempts[0].policy.attachments.values()] == [64]
    found = refine("walk", bias=bias, start=policy, generations=1)
    assert found.origin["method"] == "adapt" and found.attachments == policy.attachments
    assert found.origin["cost"] <= found.origin["cost_before"] + 0.5


def test_the_command_rises_while_the_legs_stay_behind_and_is_zero_at_a_stand(tmp_path, bioloid):
    policy = imported(tmp_path, perceptron(size=0.0)).policy.with_parameters({"pace": 2.0, "speed": 0.08})
    controller = policy.build(bioloid)
    standing = random_observation(bioloid, np.random.default_rng(0))
    controller.reset(standing)
    commands = []
    for _ in range(round(2 * bioloid.rate)):
        controller.step(standing)
        commands.append(controller.inputs[0, -3])
    assert commands[round(0.5 * bioloid.rate) - 1] == pytest.approx(0.1 + 2.0 * 0.1 * 0.5)
    assert commands[-1] == commands[-10] < 0.3
    controller.stop()
    controller.step(standing)
    assert not controller.inputs[0, -3:].any()


def test_boost_moved_into_the_paced_factor_leaves_the_command_as_it_was(tmp_path, bioloid):
    policy = imported(tmp_path).policy.with_parameters({"pace": 2.0, "boost": 1.0, "drift": 0.2, "curl": 0.5})
    moved = policy.with_parameters({"boost": 2.0, "paced_boost": 0.5, "drift": 0.4, "curl": 1.0})
    for (_, before), (_, after) in zip(stepped(policy, bioloid, 20), stepped(moved, bioloid, 20), strict=True):
        assert before.inputs[0, -3] > 0
        assert after.adapter.inputs(after.inputs) == pytest.approx(before.adapter.inputs(before.inputs), abs=1e-6)


def test_a_networks_wobble_counts_from_its_mean_tilt_and_the_gaits_from_its_first():
    pitch = np.radians([8.0] + [0.0] * 99)
    orientation = np.stack([np.cos(pitch / 2), 0 * pitch, np.sin(pitch / 2), 0 * pitch], axis=1)[None]
    assert np.degrees(wobble_of(orientation, Gait.keeps_first_tilt)) == pytest.approx(8, abs=0.1)
    assert np.degrees(wobble_of(orientation, NetworkWalk.keeps_first_tilt)) == pytest.approx(0.8, abs=0.01)


def test_a_widened_bias_has_the_priors_floor_and_more_doubt_of_the_rest(walk_bias):
    wide = widened(walk_bias)
    prior = Bias.prior(load_robot(walk_bias.robot))
    grip, delay = (walk_bias.quantities.index(name) for name in ("floor_grip", "delay"))
    assert wide.mean[grip] == prior.mean[prior.quantities.index("floor_grip")]
    assert wide.mean[delay] == walk_bias.mean[delay]
    assert wide.covariance[delay][delay] > walk_bias.covariance[delay][delay]
    assert np.linalg.eigvalsh(wide.covariance)[0] > -1e-9


def test_the_shadow_predicts_with_the_gains_that_a_network_has_set():
    robot = bench_of("XM430", gain=800)
    soft = robot.model_copy(update={"joints": (robot.joints[0].model_copy(update={"gain": 50}),)})

    def settled(shadow):
        return [shadow.step(Sample(tick / 50, np.ones(1), np.ones(1)))[0] for tick in range(50)][-1]

    told = Shadow(robot)
    told.hear_gains({"arm_1": 50.0})
    assert settled(told) == pytest.approx(settled(Shadow(soft)))
    told.hear_gains({})
    assert settled(told) == pytest.approx(settled(Shadow(robot)))
    assert settled(Shadow(soft)) < settled(Shadow(robot)) - 0.05


@pytest.mark.parametrize(("until", "duration"), [(0.0, 5.0), (5.5, 5.8), (99.0, 8.0)])
def test_a_run_goes_on_until_the_network_stands_but_not_for_ever(tmp_path, make_rig, until, duration):
    rig = make_rig("bioloid_gp")
    policy = imported(tmp_path, perceptron(size=0.0)).policy
    controller = policy.build(rig.robot)
    step = controller.step
    controller.step = lambda seen: step(replace(seen, velocity=np.full(seen.velocity.shape, float(seen.time < until))))
    trial = record_trial(rig.connection(), policy, tmp_path / "trial", controller=controller)
    assert trial.duration == pytest.approx(duration, abs=0.05)
