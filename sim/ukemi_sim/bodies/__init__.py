"""Bodies without servos, which exist in simulation alone. `base.Body` says what one must give.

`ukemi run` reads this file for every robot, so it imports nothing.
"""

BODIES: dict[tuple[str, str], str] = {
    ("strong_bioloid", "jump"): "ukemi_sim.bodies.jump:Jump",
    ("adult", "skill"): "ukemi_sim.bodies.adult.skill:AdultSkill",
    ("adult", "run"): "ukemi_sim.bodies.adult.run:AdultRun",
    ("bongoboard", "balance"): "ukemi_sim.bodies.bongoboard.balance:Balance",
}
"""The class of each body and task, as `module:Class`."""
