"""Dynamic programming for the sequence of contacts whose largest impulse is least.

States are taken up in the order of their cost and risk. Each is remembered by its contact and its
rounded rod, lean, momentum and time, and only the gentlest way to each is followed further.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from ukemi_core.rotations import GRAVITY
from ukemi_core.types import Array
from ukemi_sim.falling.planner.pendulum import crash, strike, swing, topples
from ukemi_sim.falling.planner.reach import LEAN_STEP, LEANS, LEAST_LEAN, ROD_STEP, RODS, STRIDE_STEP, STRIDES, Reach
from ukemi_sim.jit import njit

NODE = np.dtype(
    [(name, np.int64) for name in ("parent", "contact", "entry", "depth", "sequence", "key")]
    + [(name, np.float64) for name in ("rod", "lean", "momentum", "time", "give", "sway")]
    + [(name, np.float64) for name in ("ahead", "up", "stride", "impulse", "cost", "risk", "final")],
    align=True,
)
"""The pendulum just after an impact, and that impact as seen from the pivot before. Impulses are per unit of mass.

`cost` is the hardest landing so far, and `risk` what is charged for all that may have gone wrong on the way. `final` is
their sum for the whole fall if no other contact follows. `sway` is how far aside the weight is from the pivot [sizes].
"""

MOST_CONTACTS = 6

# Where a robot differs from the pendulum. These figures were tuned on simulated falls of robots of 1.6 and 150 kg.
_FELT = 0.15  # The share of its impulse that counts for a landing on a limb, which gives way.
_DOUBT, _LEAST_DOUBT = 0.45, 0.08  # A stop must hold with more momentum: this share, and this in size sqrt(g size).
_SINGLE_SWAY = 0.1  # On one point after a landing [sizes].
# Charges, as impulses in units of sqrt(g size):
_OVERLOAD = 0.8  # for each torque limit by which a limb is overloaded,
_CONTACT = 0.12  # for each contact,
_SWAY = 2.0  # and for each size that the robot drifts sideways.

_EXPANSIONS = 500
_NODES = 40_000
_MOMENTA = 16
_TIMES = 6
_SLACK = 0.5  # By which two samples in a row may differ beyond what the joints can do [rad]: the samples are sparse.


class SearchContext(NamedTuple):
    """What stays the same throughout one search."""

    edges: Array
    """Pivot and stopper, shape (edges, 2)."""
    limbs: Array
    """Which joints each contact depends on, shape (contacts, joints)."""
    single: Array
    """Whether each contact is one point, on which the robot may tip sideways, shape (contacts,)."""
    entries: Array
    """From `soonest`, as is `earliest`."""
    earliest: Array
    size: float
    gyration: float
    rod_speed: float
    joint_speed: float
    """The mean over the whole time between two impacts [rad/s]."""


@njit()
def search(problem: SearchContext, reach: Reach, roots: Array) -> Array:
    """Search for sequences of contacts, extending the softest first.

    Args:
        problem: The contact graph, and how soon each of its edges can be reached.
        reach: The reach tables for the fall's direction.
        roots: A `NODE` for each contact about which the robot may turn at first.

    Returns:
        Every `NODE` that was found. Each is the end of a plan, which `parent` traces back.
    """
    nodes = np.empty(_NODES, dtype=NODE)
    count = len(roots)
    nodes[:count] = roots
    gentlest = np.full(2 * len(problem.limbs) * RODS * LEANS * _MOMENTA * _TIMES // 4, np.inf, dtype=np.float32)
    queue = [(0.0, index) for index in range(count)]
    for _ in range(_EXPANSIONS):
        while queue and nodes[queue[0][1]].depth and np.float32(queue[0][0]) > gentlest[nodes[queue[0][1]].key]:
            heapq.heappop(queue)
        if not queue:
            break
        index = heapq.heappop(queue)[1]
        before = count
        for edge in range(len(problem.edges)):
            if problem.edges[edge, 0] == nodes[index].contact:
                count = _expand(problem, reach, nodes, count, index, edge, gentlest)
        for child in range(before, count):
            if nodes[child].momentum > 0 and nodes[child].depth < MOST_CONTACTS - 1:
                heapq.heappush(queue, (nodes[child].cost + nodes[child].risk, child))
    return nodes[:count]


@njit()
def _expand(
    problem: SearchContext, reach: Reach, nodes: Array, count: int, index: int, edge: int, gentlest: Array
) -> int:
    """Swing a node's pendulum, add each landing along an edge that improves on a state, and return the new count."""
    node = nodes[index]
    size = problem.size
    gyration = problem.gyration
    entries = problem.entries[edge]
    earliest = problem.earliest[edge]
    poses = reach.poses
    stopper = problem.edges[edge, 1]
    speed = math.sqrt(GRAVITY * size)
    felt = _FELT if problem.limbs[stopper].any() else 1.0
    lean = node.lean
    momentum = node.momentum
    elapsed = 0.0
    for lean_cell in range(max(0, math.floor((lean - LEAST_LEAN) / LEAN_STEP) + 1), LEANS):
        to_lean = LEAST_LEAN + lean_cell * LEAN_STEP
        momentum, lapse = swing(node.rod, lean, momentum, node.rod, to_lean, gyration, node.give)
        lean = to_lean
        elapsed = elapsed + lapse
        if lapse == math.inf:
            break
        time = node.time + elapsed
        stretch = problem.rod_speed * elapsed
        step = ROD_STEP * size
        risk = node.risk + speed * (_CONTACT + _SWAY * node.sway * (math.cosh(elapsed * speed / size) - 1))
        for rod_cell in range(
            max(1, round((node.rod - stretch) / step)), min(RODS, round((node.rod + stretch) / step) + 1)
        ):
            rod = min(max(rod_cell * step, node.rod - stretch), node.rod + stretch)
            ahead = rod * math.sin(lean)
            up = rod * math.cos(lean)
            for stride_cell in range(STRIDES):
                entry = entries[rod_cell, lean_cell, stride_cell]
                if entry < 0 or earliest[rod_cell, lean_cell, stride_cell] > time or count == len(nodes):
                    continue
                stride = stride_cell * STRIDE_STEP * size
                after, impulse = strike(ahead, up, momentum, stride, gyration)
                cost = max(node.cost, felt * impulse + _OVERLOAD * speed * max(0.0, reach.strain[entry] - 1))
                new_rod = math.hypot(ahead - stride, up)
                new_lean = math.atan2(ahead - stride, up)
                falls = topples(new_rod, new_lean, after, gyration, 0.0)
                doubt = _DOUBT * (momentum + after) + _LEAST_DOUBT * speed * size
                if not falls and topples(new_rod, new_lean, after + doubt, gyration, 0.0):
                    continue
                key = 2 * stopper + falls
                key = key * (RODS // 2) + min(RODS // 2 - 1, int(new_rod / (2 * step)))
                key = key * (LEANS // 2) + int((new_lean / math.pi + 0.5) * (LEANS // 2))
                key = key * _MOMENTA + min(_MOMENTA - 1, int(10 * after / (speed * size)))
                key = key * _TIMES + min(_TIMES - 1, int(1.5 * time * speed / size))
                if np.float32(cost + risk) >= gentlest[key]:
                    continue
                if node.depth:
                    gap = 0.0
                    old = reach.sample[node.entry]
                    new = reach.sample[entry]
                    for joint in range(poses.shape[1]):
                        gap = max(gap, problem.limbs[node.contact, joint] * abs(poses[new, joint] - poses[old, joint]))
                    if gap > problem.joint_speed * elapsed + _SLACK:
                        continue
                gentlest[key] = cost + risk
                child = nodes[count]
                count += 1
                child.parent = index
                child.contact = stopper
                child.entry = entry
                child.key = key
                child.depth = node.depth + 1
                child.sequence = node.sequence * (len(problem.limbs) + 1) + stopper + 1
                child.rod = new_rod
                child.lean = new_lean
                child.momentum = after * falls
                child.time = time
                child.give = 0.0
                child.sway = _SINGLE_SWAY * problem.single[stopper]
                child.ahead = ahead
                child.up = up
                child.stride = stride
                child.impulse = impulse
                child.cost = cost
                child.risk = risk
                child.final = risk + (max(cost, crash(new_rod, new_lean, after, gyration)) if falls else cost)
    return count
