"""Strides by inverse dynamics: the series, the optimiser and the runner."""

import mujoco
import numpy as np
import pytest

from tests.rig import SAMPLES
from ukemi_control.policy import load_policy
from ukemi_core.errors import InputError
from ukemi_sim.bodies.adult import runner
from ukemi_sim.bodies.adult.run import AdultRun
from ukemi_sim.bodies.adult.tracking import helper_left
from ukemi_sim.physics.adult import adult_spec
from ukemi_sim.planning.fourier import FourierSeries, mirror_of
from ukemi_sim.planning.inverse import Stride, inverse_dynamics, optimise
from ukemi_sim.report import write_report

RUNNER = SAMPLES / "strides_v1" / "runner.json"


@pytest.fixture(scope="module")
def model():
    return runner.unlimited_model()


@pytest.fixture(scope="module")
def stride():
    return AdultRun().stride(load_policy(RUNNER))


def test_the_runner_is_the_adult_with_the_papers_size_and_joints(model):
    assert (model.nv, model.nu, model.npair) == (31, 25, 6)
    assert model.body_subtreemass[0] == pytest.approx(75.25)
    assert adult_spec().compile().nv == 33


def test_a_strides_velocity_and_acceleration_are_the_derivatives_of_its_position(stride):
    before, now, after = stride.at(0.1 + np.array([-1e-6, 0, 1e-6]))
    assert (after - before)[:2] / 2e-6 == pytest.approx(now[1:], abs=1e-3)


def test_the_second_step_takes_the_mirror_image_of_the_first_ones_forces(model, stride):
    times = np.linspace(0, 0.3, 7)
    first, second = (inverse_dynamics(model, stride.at(times + late)).force for late in (0, stride.period / 2))
    assert second == pytest.approx(first @ mirror_of(model), abs=1e-3)
    assert np.abs(second - first).max() > 50


def test_a_lopsided_body_is_refused():
    spec = runner.runner_spec()
    spec.body("l_shin").pos[2] -= 0.02
    with pytest.raises(InputError, match="l_knee has no one mirror image"):
        mirror_of(spec.compile())


def test_the_series_compresses_gradient_and_hessian_as_the_chain_rule_does(model):
    series, random = FourierSeries(mirror_of(model), 3, 0.6, 5), np.random.default_rng(0)
    jacobian, errors = random.normal(size=(5, 3, model.nv, 4)), random.normal(size=(5, 4))
    size = len(series.free(np.zeros((7, model.nv))))
    motions = np.array([series.waves @ series.coefficients(unit) for unit in np.eye(size)])
    whole = np.einsum("fsdv,sdvr->srf", motions, jacobian).reshape(-1, size)
    assert series.hessian(jacobian) == pytest.approx(whole.T @ whole, abs=1e-6)
    assert series.gradient(np.einsum("sdvr,sr->sdv", jacobian, errors)) == pytest.approx(whole.T @ errors.ravel())


def test_the_optimiser_sinks_a_hovering_body_until_the_ground_carries_it():
    model, coefficients = runner.unlimited_model(), np.zeros((1, 31))
    runner.GROUND.softened(4).lay(model)
    coefficients[0, 2] = 1.04
    start = Stride(coefficients, 1.0, 0.0)

    def residuals(frames):
        return np.concatenate([frames.force[..., :6], frames.position[..., 3:]], axis=-1)

    found, _ = optimise(model, start, residuals, 1, 60)
    before, after = (inverse_dynamics(model, one.at(np.zeros(1))).force[0, :6] for one in (start, found))
    assert before[2] > 0.9 * runner.WEIGHT and np.abs(after).max() < 0.1


def test_the_forward_dynamics_gives_back_the_strides_acceleration(model, stride):
    frames, data = inverse_dynamics(model, stride.at(np.linspace(0, 0.3, 9))), mujoco.MjData(model)
    touched = 0
    for index, control in enumerate(runner.controls(model, frames)):
        data.qpos, data.qvel, data.ctrl = frames.position[index], frames.velocity[index], control
        data.qfrc_applied[:6] = frames.force[index, :6]
        mujoco.mj_forward(model, data)
        touched += data.ncon
        assert data.qacc == pytest.approx(frames.acceleration[index], abs=0.5)
    assert touched


def test_the_stored_runner_runs_without_helpers_and_the_camera_follows_it(stride, tmp_path):
    (result,) = AdultRun().run(RUNNER, out=tmp_path, seed=3)
    assert not result.fell and result.miss < 1
    assert result.figures["speed"] > 5.1 and result.figures["flight"] > 0.2 and result.figures["penetration"] < 0.025
    assert helper_left(stride)[0] < 0.01
    assert '"focus":null' in write_report(result.log, out=tmp_path / "page.html").read_text().replace(" ", "")


def test_the_untuned_runner_falls():
    body = AdultRun()
    assert body.attempt(body.first_policy(), 0, 0).fell[0]


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda settings: settings.clear(), "period: Field required"),
        (lambda settings: settings.update(period=0), "period"),
        (lambda settings: settings.update(version=2), "version"),
        (lambda settings: settings["series"].pop("l_knee"), "lacks l_knee"),
        (lambda settings: settings["series"].update(tail=[0.0]), "unknown tail"),
        (lambda settings: settings["series"]["l_knee"].pop(), "same odd length"),
        (lambda settings: settings["series"].update(l_knee=[9.0] * 57), "faster than any joint"),
    ],
)
def test_a_damaged_stride_is_refused(damage, words):
    damage((policy := load_policy(RUNNER)).settings)
    with pytest.raises(InputError, match=words):
        AdultRun().resolve(policy)
