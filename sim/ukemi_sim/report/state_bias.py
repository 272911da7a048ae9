"""What a report shows of a state-space bias."""

from typing import Any

import numpy as np

from ukemi_sim.bias.state import StateBias
from ukemi_sim.report.drawing import rounded

_CURVE_POINTS = 41
_MOST_CURVES = 12


def state_bias_figures(bias: StateBias) -> dict[str, Any]:
    """Return each process's hyperparameters, and its slice along one input with the rest at their medians."""
    points, size = np.array(bias.points), len(bias.states)
    rows, curves = [], []
    for index, (name, process) in enumerate(zip(bias.states, bias.processes, strict=True)):
        rows.append(
            {
                "state": name,
                "scale": f"{process.scale:.2g}",
                "unexplained": f"{process.noise:.2g}",
                "sensor noise": f"{bias.sensor_noise[index]:.2g}",
                "length scales: states, inputs, their spreads": "  ".join(
                    f"{one:.2g}" for one in process.length_scales
                ),
            }
        )
        if bias.inputs and index < _MOST_CURVES:
            axis = index % len(bias.inputs)
            seen = float(np.abs(points[:, size + axis]).max())
            along = np.linspace(-1, 1, _CURVE_POINTS) * (seen + 2 * process.length_scales[size + axis])
            means, spreads = np.split(np.median(points[:, size:], axis=0), 2)
            means = np.where(np.arange(len(means)) == axis, along[:, None], means)
            states = np.tile(np.median(points[:, :size], axis=0), (_CURVE_POINTS, 1))
            mean, variance = bias.predict(states, np.stack([means - spreads, means + spreads], axis=1))
            curve = {"mean": rounded(mean[:, index], 7), "deviation": rounded(np.sqrt(variance[:, index]), 7)}
            curves.append(curve | {"title": name, "input": bias.inputs[axis], "x": rounded(along, 4), "seen": seen})
    return {"rows": rows, "curves": curves, "logs": len(bias.logs), "ticks": bias.ticks, "samples": bias.samples}
