"""The runner of chapter 6: its stride by inverse dynamics, and then forward simulations around that stride."""

import time

import mujoco
import numpy as np

from benchmarks.common import Check, Result
from benchmarks.transfer import SCORING_SEED
from ukemi_core.options import progress
from ukemi_sim.bodies.adult import runner
from ukemi_sim.bodies.adult.run import AdultRun
from ukemi_sim.planning.ground import point_motion
from ukemi_sim.planning.inverse import ROOT, Stride, inverse_dynamics

RUNS = 10
_INSTANTS = 1009


def honesty(stride: Stride) -> dict[str, float]:
    """Return the worst that the cycle asks of the ground and of the joints."""
    model = runner.unlimited_model()
    motion = stride.at(np.arange(_INSTANTS) * stride.period / _INSTANTS)
    data = mujoco.MjData(model)
    force = np.zeros(6)
    contacts = []
    totals = []
    for frame in motion:
        data.qpos, data.qvel, data.qacc = frame
        mujoco.mj_inverse(model, data)
        totals.append(data.qfrc_constraint[2])
        for index in range(data.ncon):
            mujoco.mj_contactForce(model, data, index, force)
            if force[0] > 0:
                contacts.append((data.contact.dist[index], np.hypot(*force[1:3]) / force[0]))
    frames = inverse_dynamics(model, motion)
    (lowest, highest) = model.jnt_range[ROOT:].T
    heights = point_motion(model, frames.sensors)[0][..., 2]
    angles = frames.position[:, ROOT:]
    reach, friction = np.max(contacts, axis=0)
    return {
        "flight": float((heights > 0).all(axis=1).mean()),
        "penetration": float(-heights.min()),
        "reach": float(max(reach, 0.0)),
        "friction": float(friction),
        "peak_force": float(max(totals) / runner.WEIGHT),
        "effort": float(np.abs(runner.controls(model, frames) / model.actuator_ctrlrange[:, 1]).max()),
        "room": float(np.minimum(angles - lowest, highest - angles).min()),
    }


def measure(seed: int, quick: bool) -> Result:
    """Design from the start that the seed picks, and run from the shoves that it picks."""
    body = AdultRun()
    began = time.monotonic()
    cpu = time.process_time()
    policy = body.refine(generations=1 if quick else 12, seed=seed, progress=progress)
    seconds = time.monotonic() - began
    cpu = time.process_time() - cpu
    runs = [body.attempt(policy, 0, SCORING_SEED + RUNS * seed + index) for index in range(1 if quick else RUNS)]
    figures = {name: [float(run.score.figures[name][0]) for run in runs] for name in body.shown}
    falls = sum(bool(run.fell[0]) for run in runs)
    cycle = honesty(body.stride(policy))
    force = policy.origin["helper_force"]
    torque = policy.origin["helper_torque"]
    result = Result(details={"seconds": seconds, "cpu_seconds": cpu, "cycle": cycle, "runs": figures, "falls": falls})
    result.details |= {"helper_force": force, "helper_torque": torque}
    result.checks = [
        Check("runner: speed of the slowest forward simulation [m/s]", min(figures["speed"]), 5.1, True),
        Check("runner: least share of the time in flight", min(figures["flight"]), 0.05, True),
        Check("runner: falls in forward simulation", falls, 0),
        Check("runner: time to design [s]", seconds, 600),
        Check("runner: helper force over body weight (RMS)", force, 0.01),
    ]
    rows = [
        ("forward simulation", "speed, slowest run", f"{min(figures['speed']):.2f} m/s", "not simulated"),
        ("forward simulation", "falls", f"{falls} of {len(runs)}", ""),
        ("forward simulation", "time in flight, least", f"{min(figures['flight']):.0%}", ""),
        ("forward simulation", "deepest penetration", f"{max(figures['penetration']) * 1e3:.1f} mm", ""),
        ("cycle", "speed", f"{body.stride(policy).speed:.2f} m/s", "5.1 m/s"),
        ("cycle", "time to design", f"{seconds:.0f} s ({cpu:.0f} s of one core)", "10 min on 12 cores"),
        ("cycle", "time in flight", f"{cycle['flight']:.0%}", "5 of 21 steps"),
        ("cycle", "helper force (RMS)", f"{force:.2%} of body weight", "not given"),
        ("cycle", "helper torque (RMS)", f"{torque:.2f} N m", "not given"),
        ("cycle", "highest point with a force", f"{cycle['reach'] * 1e3:.1f} mm", ""),
        ("cycle", "deepest penetration", f"{cycle['penetration'] * 1e3:.1f} mm", ""),
        ("cycle", "peak ground force", f"{cycle['peak_force']:.1f} body weights", ""),
        ("cycle", "most friction over normal force", f"{cycle['friction']:.2f}", ""),
        ("cycle", "most of a joint's strength", f"{cycle['effort']:.0%}", ""),
        ("cycle", "nearest to a joint's stop", f"{np.degrees(cycle['room']):.1f}°", ""),
    ]
    result.tables["The 31-degree-of-freedom runner"] = [
        dict(zip(("of the", "figure", "measured", "published"), row, strict=True)) for row in rows
    ]
    return result
