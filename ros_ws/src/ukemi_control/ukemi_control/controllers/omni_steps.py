"""The kernels of `OmniGait`: from a wanted velocity to the feet's places, and from those to the legs' angles."""

import math

from ukemi_control.controllers.stepper import HEADING, UPRIGHT_PITCH, UPRIGHT_ROLL, bend, towards
from ukemi_core.kernels import Kernel, Row, Rows, clip, helper
from ukemi_core.vectors import Vector, angles_of

# The entries of a state, after the three of `WalkController._begin`.
RAMPED = 3  # The wanted velocity as it ramps: forwards, to the left [m/s] and turning [rad/s].
_TRIM = 6  # What feedback has added to the first two in the long run.
_TURN_KEPT = 8  # The share of the last tick's rate of turn that is still wanted.
_LAG_RATE = 9  # The filtered error in velocity, forwards and to the left [m/s].
_ACCELERATION = 11  # Forwards, filtered [m/s²].
AMPLITUDE = 12  # Of the steps, from 0 when standing to 1.
_SINCE_STOP = 13  # s
_CYCLE = 14  # The phase. The left foot is highest at a quarter of the cycle.
_HEADING_ERROR = 15  # Filtered [rad].
_FEET = 16  # For each foot: x, y and yaw of the spot that it stands on or has left, and whether it swings.
LEG_ANGLES = 24  # For each leg: its five angles, and its yaw.
STATE_SIZE = 36

# Where the groups of `OmniGait.parameters` begin.
_LIMITS = 2
_STRIDES = 6
_SLIPPING = 16
_SHAPE = 27
_FEEDBACK = 44

_RISE_TIME = 0.3  # From standing to lifting the feet fully [s].
_BRAKE_TIME = 0.6  # From the fastest speed to none, once the robot should stop [s].
_FADE_TIME = 0.3  # After that the lift and the sway die away [s].
STOP_TIME = _BRAKE_TIME + _FADE_TIME + 0.2

_SMOOTHING = 0.2  # The time constant that takes the steps' rhythm out of the errors [s].
_SLOWEST_RAMP = 0.05  # The ramps' scale is never less [m/s, and rad/s].
_HEADING_SMOOTHING = 0.12  # Likewise for the heading [s].
_HEADING_PLAY = 0.05  # By so much the torso twists to and fro in each step [rad].
_TURN_PER_STEER = 6.0  # So that `steer` has the same range as in the other walks [1/s].
_MAX_SPEED_TRIM = 0.4  # Leg lengths per second.
_MAX_REACH = 0.55  # Of a foot ahead or behind [leg lengths].
_MAX_OUTWARD = 0.35  # Of a foot's landing [leg lengths].
_MAX_INWARD = 0.05  # Likewise.
_SHORT_STRIDE = 0.2  # Below this speed the toes stay down [leg lengths per second].


@Kernel
def stand(states: Rows, table: Rows, leg: Vector) -> None:
    """Set each state's leg angles for standing still."""
    for index in range(len(states)):
        for foot in range(2):
            _set_leg(states[index], table[index], leg, foot, (0.0, 0.0, 0.0), 0.0, 0.0, 0.0)


@Kernel
def walk(
    states: Rows,
    table: Rows,
    leg: Vector,
    has_hip_yaw: bool,
    twists: Rows,
    orientations: Rows,
    rates: Rows,
    lags: Rows,
    elapsed: float,
) -> None:
    """Advance each state by a tick, and set its leg angles.

    Args:
        states: Shape (batch, `STATE_SIZE`).
        table: The parameters of `OmniGait`, in their order.
        leg: The leg's length [m], and the thigh's and the shank's shares of it.
        has_hip_yaw: Whether the legs can turn.
        twists: The wanted velocities [m/s, m/s, rad/s].
        orientations: The torso's, as quaternions.
        rates: Its angular velocity in its own frame [rad/s].
        lags: By how much the robot has fallen behind in this tick, ahead and to the left [m].
        elapsed: Since the last tick [s].
    """
    for index in range(len(states)):
        state = states[index]
        values = table[index]
        roll, pitch, yaw = angles_of(orientations[index])
        roll -= state[UPRIGHT_ROLL]
        pitch -= state[UPRIGHT_PITCH]
        roll_rate = rates[index][0]
        pitch_rate = rates[index][1]

        _ramp(state, values, twists[index], elapsed)
        turn = _steered_turn(state, values, yaw, elapsed)
        forward, left = _floor_velocity(state, values, leg[0], lags[index], turn, elapsed)
        cycles_per_second = _advance_phase(state, values, roll, elapsed)

        pitch_step, pitch_rate_step, roll_step, roll_rate_step = values[_FEEDBACK : _FEEDBACK + 4]
        further = (pitch_step * pitch + pitch_rate_step * pitch_rate, -roll_step * roll - roll_rate_step * roll_rate)
        pitch_gain, pitch_damping, roll_gain, roll_damping, _ = values[-5:]
        ankle_roll = roll_gain * roll + roll_damping * roll_rate
        ankle_pitch = pitch_gain * pitch + pitch_damping * pitch_rate

        outer_stride = values[_STRIDES + 8]
        toes_up = math.tanh(forward / _SHORT_STRIDE)
        for foot, side in enumerate((1.0, -1.0)):
            velocity = (forward - side * outer_stride * turn, left, turn if has_hip_yaw else 0.0)
            x, y, foot_yaw = _move_foot(state, values, foot, velocity, further, cycles_per_second, elapsed)
            room = side * abs(left) / cycles_per_second / 4  # For the feet to come together.
            slip_x, slip_y, slip_roll, slip_pitch = _slip_round(state, values, side, 0.0 if has_hip_yaw else turn)
            place = (x + slip_x, y + room + slip_y, foot_yaw)
            _set_leg(state, values, leg, foot, place, toes_up, ankle_roll + slip_roll, ankle_pitch + slip_pitch)


@helper
def _ramp(state: Row, values: Row, twist: Row, elapsed: float) -> None:
    """Let the velocity follow the wanted one. The steps grow with it, and fade once the robot has braked."""
    fastest, _, fastest_sideways, fastest_turn = values[_LIMITS:_STRIDES]
    is_driven = twist[0] != 0 or twist[1] != 0 or twist[2] != 0
    state[_SINCE_STOP] = 0.0 if is_driven else state[_SINCE_STOP] + elapsed
    if is_driven:
        state[AMPLITUDE] = towards(state[AMPLITUDE], 1.0, elapsed / _RISE_TIME)
    elif state[_SINCE_STOP] > _BRAKE_TIME:
        state[AMPLITUDE] = towards(state[AMPLITUDE], 0.0, elapsed / _FADE_TIME)

    ramp_time = values[_STRIDES] if is_driven else _BRAKE_TIME
    speed_before = state[RAMPED]
    turn_before = state[RAMPED + 2]
    for axis, limit in enumerate((max(fastest, abs(values[0])), fastest_sideways, max(fastest_turn, abs(values[1])))):
        scale = max(limit, abs(state[RAMPED + axis]), _SLOWEST_RAMP)
        state[RAMPED + axis] = towards(state[RAMPED + axis], twist[axis], scale * elapsed / ramp_time)
    if not is_driven:
        state[_TRIM] *= math.exp(-elapsed / _BRAKE_TIME)
        state[_TRIM + 1] *= math.exp(-elapsed / _BRAKE_TIME)
    state[_TURN_KEPT] = min(abs(state[RAMPED + 2] / turn_before), 1.0) if turn_before else 1.0
    state[_ACCELERATION] += (state[RAMPED] - speed_before - state[_ACCELERATION] * elapsed) / (_SMOOTHING + elapsed)


@helper
def _steered_turn(state: Row, values: Row, yaw: float, elapsed: float) -> float:
    """Advance the wanted heading, and return the rate of turn to command [rad/s].

    That is in proportion to the wanted rate and to the heading's error. A robot that turns too slowly thus lags by a
    steady angle, at which it keeps up. The wanted heading waits for one that cannot, even at the largest command.
    As a turn ends, the lag is forgiven.
    """
    turning = values[_STRIDES + 7]
    gain = _TURN_PER_STEER * values[-1]
    wanted_turn = state[RAMPED + 2]
    most = values[_STRIDES + 9]
    usual = clip(turning * wanted_turn, -most, most)
    error = (state[HEADING] + wanted_turn * elapsed - yaw + math.pi) % math.tau - math.pi
    error = clip(error, (-most - usual) / gain - _HEADING_PLAY, (most - usual) / gain + _HEADING_PLAY)
    error *= state[_TURN_KEPT] if state[AMPLITUDE] else 0.0
    state[HEADING] = yaw + error
    state[_HEADING_ERROR] += (error - state[_HEADING_ERROR]) * elapsed / (_HEADING_SMOOTHING + elapsed)
    return clip(usual + gain * state[_HEADING_ERROR], -most, most)


@helper
def _floor_velocity(
    state: Row, values: Row, leg_length: float, lag: Row, turn: float, elapsed: float
) -> tuple[float, float]:
    """Return how fast the pelvis should move over the standing foot, ahead and to the left [leg lengths per second]."""
    stride, back_stride, side_stride, creep, turn_creep, turn_drift = values[_STRIDES + 1 : _STRIDES + 7]
    speed_gain = values[_FEEDBACK + 5] if state[AMPLITUDE] == 1 else 0.0
    most = _MAX_SPEED_TRIM * leg_length
    for axis in range(2):
        state[_LAG_RATE + axis] += (lag[axis] - state[_LAG_RATE + axis] * elapsed) / (_SMOOTHING + elapsed)
        state[_TRIM + axis] = clip(state[_TRIM + axis] + speed_gain * state[_LAG_RATE + axis] * elapsed, -most, most)

    speed = state[RAMPED]
    forward = (stride if speed > 0 else back_stride) * speed + creep + turn_creep * abs(turn) + state[_TRIM]
    left = side_stride * state[RAMPED + 1] + turn_drift * turn + state[_TRIM + 1]
    return forward / leg_length, left / leg_length


@helper
def _advance_phase(state: Row, values: Row, roll: float, elapsed: float) -> float:
    """Count the phase up, and return its usual rate [1/s]. It waits for a robot that tips over its standing foot."""
    period, period_change = values[_SHAPE : _SHAPE + 2]
    cycles_per_second = 1 / max(period + period_change * abs(state[RAMPED]), period / 2)
    outward_roll = roll * math.sin(math.tau * state[_CYCLE])
    pace = clip(1 - values[_FEEDBACK + 4] * outward_roll, 0.2, 1.6)
    state[_CYCLE] = (state[_CYCLE] + pace * cycles_per_second * elapsed) % 1.0 if state[AMPLITUDE] else 0.0
    return cycles_per_second


@helper
def _swung(state: Row, values: Row, foot: int) -> float:
    """Return the share of a foot's swing that is done. It is 1 while the foot stands."""
    swing = values[_SHAPE + 2]
    since_lift = (state[_CYCLE] - 0.25 + swing / 2 + foot / 2) % 1.0
    return min(since_lift / swing, 1.0)


@helper
def _move_foot(
    state: Row,
    values: Row,
    foot: int,
    velocity: Vector,
    further: tuple[float, float],
    cycles_per_second: float,
    elapsed: float,
) -> Vector:
    """Return a foot's x, y [leg lengths] and yaw [rad], from where it stands when the robot is still.

    The spot that it stands on moves against the pelvis's `velocity`. A swing is a cycloid from that spot to the next,
    which lies half a stride ahead at the landing, and `further` by the feedback.
    """
    first = _FEET + 4 * foot
    swing = values[_SHAPE + 2]
    swung = _swung(state, values, foot)
    has_landed = state[first + 3] > 0 and swung == 1
    state[first + 3] = 1.0 if swung < 1 else 0.0
    cycloid = swung - math.sin(math.tau * swung) / math.tau if swung < 1 else 0.0

    half_stance = (1 - swing) / cycles_per_second / 2
    time_to_land = (1 - swung) * swing / cycles_per_second
    side = 1.0 - 2 * foot
    aside = side * clip(side * further[1], -_MAX_INWARD, _MAX_OUTWARD)
    place = [0.0, 0.0, 0.0]
    for axis, feedback in enumerate((further[0], aside, 0.0)):
        next_spot = velocity[axis] * (half_stance + time_to_land) + feedback
        spot = next_spot if has_landed else state[first + axis] - velocity[axis] * elapsed
        state[first + axis] = spot if state[AMPLITUDE] else 0.0
        place[axis] = clip(spot + (next_spot - spot) * cycloid, -_MAX_REACH, _MAX_REACH)
    return place[0], place[1], place[2]


@helper
def _slip_round(state: Row, values: Row, side: float, turn: float) -> tuple[float, float, float, float]:
    """Return what a foot adds to turn a robot without hip yaw: x and y [leg lengths], then roll and pitch [rad].

    While both feet are down they push opposite ways. A flat sole would hardly turn, so each then stands on an edge.
    """
    scissor, scissor_phase, pivot, pivot_phase, stagger, surge, spread, edge = values[_SLIPPING : _SLIPPING + 8]
    scissor_phase_change, stagger_change, surge_change = values[_SLIPPING + 8 : _SHAPE]
    scissor_phase += scissor_phase_change * state[RAMPED]
    stagger += stagger_change * state[RAMPED]
    surge += surge_change * state[RAMPED]
    cycle = state[_CYCLE]
    scissoring = scissor * math.cos(2 * math.tau * (cycle - scissor_phase))
    x = turn * (side * (scissoring + stagger) + surge * math.cos(math.tau * cycle))
    y = turn * side * spread * math.sin(math.tau * cycle)
    roll = state[AMPLITUDE] * abs(turn) * side * edge
    pitch = -state[AMPLITUDE] * turn * side * pivot * math.sin(2 * math.tau * (cycle - pivot_phase))
    return x, y, roll, pitch


@helper
def _set_leg(
    state: Row,
    values: Row,
    leg: Vector,
    foot: int,
    place: Vector,
    toes_up: float,
    ankle_roll: float,
    ankle_pitch: float,
) -> None:
    """Set one leg's angles, given its foot's `place`, its share of `toe`, and what its ankle adds [rad]."""
    lift, toe, sway, sway_phase, hike, height, height_change, width, lean = values[_SHAPE + 3 : _SHAPE + 12]
    shift, shift_change, shift_lead, side_shift, limp = values[_SHAPE + 12 : _FEEDBACK]
    side = 1.0 - 2 * foot
    amplitude = state[AMPLITUDE]
    lifted = amplitude * math.sin(math.pi * _swung(state, values, foot))
    other_lifted = amplitude * math.sin(math.pi * _swung(state, values, 1 - foot))
    speed = state[RAMPED]

    ahead = amplitude * place[0] - shift - shift_change * speed - shift_lead * state[_ACCELERATION]
    aside = amplitude * (place[1] + sway * math.sin(math.tau * (state[_CYCLE] + sway_phase))) + side * width
    aside -= side_shift
    yaw = amplitude * place[2]
    forward = ahead * math.cos(yaw) + aside * math.sin(yaw)
    leg_roll = aside * math.cos(yaw) - ahead * math.sin(yaw)
    below = height + side * limp + height_change * abs(speed) - lift * lifted
    thigh_pitch, knee = bend(forward, below, leg[1], leg[2])

    # The axis of a leaning hip's yaw is not vertical, so turning about it also rolls the leg.
    hip_roll = leg_roll + side * hike * other_lifted - yaw * math.sin(lean)
    ankle_pitch -= thigh_pitch + knee + toe * toes_up * lifted
    first = LEG_ANGLES + 6 * foot
    state[first : first + 6] = hip_roll, thigh_pitch - lean, knee, ankle_pitch, ankle_roll - leg_roll, yaw
