"""The adult humanoid as a trainee."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ukemi_control.policy import Policy
from ukemi_control.representations.routine import DIALS, KNOTS, Mixer, Routine
from ukemi_core.types import Array
from ukemi_sim.coaching.figure import LIMBS, Figure
from ukemi_sim.coaching.forces import CHANNELS
from ukemi_sim.coaching.judge import SHOWN, judge
from ukemi_sim.coaching.lesson import Lesson
from ukemi_sim.coaching.performer import Performer
from ukemi_sim.coaching.rigs import Rigs
from ukemi_sim.coaching.survey import ANGLES, COM
from ukemi_sim.coaching.trainee import Showing, Simulator, Trainee
from ukemi_sim.physics.adult import HEIGHT, adult_spec
from ukemi_sim.report.drawing import body_drawing

_STAND = {"hip_pitch": 14, "knee": 18, "ankle_pitch": 11, "elbow": 15}  # In degrees.
_PUSHING, _BALANCING = math.log(0.2), math.log(0.04)  # Of the stiffness of a limb that a virtual force drives.
_FRAMES_PER_SECOND = 50


class Adult(Trainee):
    """Of a height [m] and mass [kg], as for `adult_spec`."""

    name = "adult"
    feels_contact = True
    boldness = 1.0
    reluctance = 0.0
    patience = 70
    shown = SHOWN

    def __init__(self, height: float | None = None, mass: float | None = None) -> None:
        model = adult_spec(height or HEIGHT, mass).compile()
        joints = [model.joint(index).name for index in range(1, model.njnt)]
        self.figure = Figure(model, joints, model.jnt_range[1:], height or HEIGHT)
        self.poses = {"stand": np.radians([_STAND.get(joint[2:], 0.0) for joint in joints])}

    def simulators(self, lesson: Lesson, phases: int) -> Sequence[Simulator]:
        routine = self._routine(lesson)
        kinds = (True, False) if self._is_planar(routine, phases) else (False,)
        return [partial(Performer(routine, planar).attempt, phases=phases) for planar in kinds]

    def show(self, lesson: Lesson) -> Showing:
        performer = Performer(self._routine(lesson))
        film = performer.film(lesson.values)
        frames = slice(None, None, max(round(1 / _FRAMES_PER_SECOND / performer.model.opt.timestep), 1))
        playback = body_drawing(performer.model, film.time[frames], film.qpos[frames])
        return Showing(film.attempt, judge(performer.model, film), playback | {"phase": film.phase[frames].tolist()})

    def policy(self, lesson: Lesson) -> Policy:
        gauges = []
        for goal in lesson.goals:
            slopes = (goal.weights.T / goal.tolerance).T
            offset = -goal.aim(lesson.chosen) / goal.tolerance
            gauges.append(goal.gauge(offset, slopes))
        routine = self._routine(lesson).model_copy(update={"gauges": tuple(gauges)})
        return Policy(
            robot=self.name,
            joints=self.figure.joints,
            task="skill",
            controller="coached",
            parameters=dict(zip(DIALS, lesson.values.tolist(), strict=False)),
            settings={"routine": routine.model_dump(mode="json", exclude_defaults=True)},
        )

    def push(self, rigs: Rigs, limb: Sequence[str], pull: bool, sideways: bool, twist: int) -> None:
        for kind in sorted({site[2:] for site in limb}):
            sites = [site for site in limb if site[2:] == kind]
            feet = kind == "foot"
            name = " and ".join(sites)
            along = (1.3 if feet else 0.7) * (-0.3 if pull else 1.0)
            ranges = {"along": (along, abs(along)), "across": (0.0, 1.8 if feet else 0.7)}
            ranges |= {"toes": (0.5, 1.0)} if feet else {}
            ranges |= {"sideways": (0.0, 0.5)} if sideways else {}
            ranges |= {"twist": (0.06 * twist, 0.06)} if twist else {}
            for part, (first, reach) in ranges.items():
                channels = [f"push:{site}:{part}" for site in sites]
                if channels[0] not in rigs.lesson.phases[rigs.phase].channels:
                    rigs.set(dict.fromkeys(channels, first))
                    if part in ("along", "twist"):
                        self._soften(rigs, sites, _PUSHING, part == "twist")
                rigs.dial(f"{name} push {part}", dict.fromkeys(channels, reach))
        pace = math.sqrt(self.figure.height / HEIGHT)
        rigs.set({"ramp": 0.25 * pace})
        rigs.dial("push time", {"ramp": 0.2 * pace})

    def balance(self, rigs: Rigs) -> None:
        if "balance:on" not in rigs.lesson.phases[rigs.phase].channels:
            self._soften(rigs, [site for site in rigs.support if "foot" in site], _BALANCING)
        rigs.set({"balance:on": 1.0})
        for name in ("spring", "righting"):
            rigs.dial(f"balance {name}", {f"balance:{name}": 1.2})

    def _soften(self, rigs: Rigs, sites: Sequence[str], by: float, yaw: bool = False) -> None:
        figure = self.figure
        joints = [joint for site in sites for joint in figure.groups[site[:2] + ("leg" if "foot" in site else "arm")]]
        own = [joint for joint in joints if ("yaw" in figure.joints[joint] if yaw else figure.sagittal[joint])]
        rigs.add({f"stiffness:{figure.joints[joint]}": by for joint in own})

    def _routine(self, lesson: Lesson) -> Routine:
        """Balancing legs are too soft to hold a pose, so the rig is told the pose's height and lean, dial by dial."""

        def stance(pose: Array) -> Array:
            return self.figure.row(pose, LIMBS["feet"])[[COM + 2, ANGLES + 1]]

        routine = lesson.routine()
        joints = self.figure.joints
        names = ("balance:height", "balance:lean")
        poses = Mixer(routine, joints, CHANNELS).mix(np.zeros((1, len(lesson.dials))))[0, :, : len(joints)]
        dials = list(lesson.dials)
        for phase, pose in enumerate(poses):
            if "balance:on" not in lesson.phases[phase].channels:
                continue
            lesson = lesson.with_channels(phase, dict(zip(names, stance(pose), strict=True)))
            for index, dial in enumerate(dials):
                table = np.array([dial.effect.get(joint, 0 * KNOTS) for joint in joints]).T
                if dial.phase == phase and table.any():
                    changes = np.round([stance(pose + row) - stance(pose) for row in table], 5).T.tolist()
                    effect = dial.effect | dict(zip(names, map(tuple, changes), strict=True))
                    dials[index] = dial.model_copy(update={"effect": effect})
        return routine.model_copy(update={"phases": lesson.phases, "dials": tuple(dials)})

    def _is_planar(self, routine: Routine, phases: int) -> bool:
        """Tell whether left and right do the same in the first phases, all of it in the sagittal plane."""
        tables: list[dict] = [dict(zip(self.figure.joints, routine.start, strict=True))]
        tables += [phase.channels for phase in routine.phases[:phases]]
        tables += [dial.effect for dial in routine.dials if dial.phase < phases]
        for table in tables:
            for name, value in table.items():
                other = name.replace("l_", "r_", 1) if "l_" in name else name.replace("r_", "l_", 1)
                sided = name.rpartition("push:")[2].rpartition("stiffness:")[2][:2] in ("l_", "r_")
                lateral = name.endswith(("roll", "yaw", "sideways", "twist")) and not name.startswith("stiffness")
                if (lateral and np.any(value)) or (sided and not np.allclose(value, table.get(other, 0.0), atol=1e-4)):
                    return False
        contacts = [one for phase in routine.phases[:phases] for one in (*phase.support, phase.until) if one]
        return all(contact.part[:2] not in ("l_", "r_") for contact in contacts)
