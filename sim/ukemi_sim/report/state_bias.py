"""What a report shows of a state-space bias."""

from typing import Any

import numpy as np

from ukemi_sim.bias.state import StateBias
from ukemi_sim.report.drawing import rounded

_CURVE_POINTS = 41
_MOST_CURVES = 12


def state_bias_figures(bias: StateBias) -> dict[str, Any]:
    """Return a table of each state's hyperparameters, and a slice through each of the first processes."""
    rows = []
    curves = []
    for index, (name, process) in enumerate(zip(bias.states, bias.processes, strict=True)):
        length_scales = "  ".join(f"{length:.2g}" for length in process.length_scales)
        rows.append(
            {
                "state": name,
                "scale": f"{process.scale:.2g}",
                "unexplained": f"{process.noise:.2g}",
                "sensor noise": f"{bias.sensor_noise[index]:.2g}",
                "length scales: states, inputs, their spreads": length_scales,
            }
        )
        if bias.inputs and index < _MOST_CURVES:
            curves.append(_curve(bias, index))
    return {"rows": rows, "curves": curves, "logs": len(bias.logs), "ticks": bias.ticks, "samples": bias.samples}


def _curve(bias: StateBias, state_index: int) -> dict[str, Any]:
    """Slice one state's process along one input, with all else at the median of the inducing points."""
    points = np.array(bias.points)
    state_count = len(bias.states)
    input_index = state_index % len(bias.inputs)
    column = state_count + input_index
    data_extent = float(np.abs(points[:, column]).max())
    length_scale = bias.processes[state_index].length_scales[column]
    x = np.linspace(-1, 1, _CURVE_POINTS) * (data_extent + 2 * length_scale)

    medians = np.tile(np.median(points, axis=0), (_CURVE_POINTS, 1))
    states = medians[:, :state_count]
    input_means, input_spreads = np.split(medians[:, state_count:], 2, axis=1)
    input_means[:, input_index] = x
    # Two ticks of inputs that have those means and standard deviations.
    inputs = np.stack([input_means - input_spreads, input_means + input_spreads], axis=1)
    mean, variance = bias.predict(states, inputs)
    return {
        "mean": rounded(mean[:, state_index], 7),
        "deviation": rounded(np.sqrt(variance[:, state_index]), 7),
        "title": bias.states[state_index],
        "input": bias.inputs[input_index],
        "x": rounded(x, 4),
        "seen": data_extent,
    }
