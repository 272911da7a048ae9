"""Bodies without servos, which exist in simulation alone. `base.Body` says what one must give.

`ukemi run` reads this file for every robot, so it imports nothing.
"""

SWIMMERS = {"swimmer": (5, 2), **{f"swimmer_{links}": (links, 2) for links in range(3, 11)}, "swimmer_3d": (3, 3)}
"""The links and the dimensions of each swimmer."""

BODIES: dict[tuple[str, str], str] = {
    ("strong_bioloid", "jump"): "ukemi_sim.bodies.jump:Jump",
    ("adult", "skill"): "ukemi_sim.bodies.adult.skill:AdultSkill",
    ("adult", "run"): "ukemi_sim.bodies.adult.run:AdultRun",
    ("adult", "land"): "ukemi_sim.bodies.adult.landing.land:Land",
    ("bongoboard", "balance"): "ukemi_sim.bodies.bongoboard.balance:Balance",
    **{(name, "swim"): f"ukemi_sim.bodies.swimmer.swim:SIZES.{name}" for name in SWIMMERS},
    ("hopper", "hop"): "ukemi_sim.bodies.planar.hopper:Hop",
    ("walker", "walk"): "ukemi_sim.bodies.planar.walker:PlanarWalk",
    ("walker", "jog"): "ukemi_sim.bodies.planar.walker:Jog",
    ("planar_diver", "somersault"): "ukemi_sim.bodies.diver.planar:Somersault",
    ("diver", "jackknife"): "ukemi_sim.bodies.diver.dives:Jackknife",
    ("diver", "pike"): "ukemi_sim.bodies.diver.dives:Pike",
    ("diver", "twist"): "ukemi_sim.bodies.diver.dives:Twist",
    ("stander", "posture"): "ukemi_sim.bodies.stander.posture:StanderPosture",
}
"""The class of each body and task, as `module:Class`."""
