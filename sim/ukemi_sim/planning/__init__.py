"""Motion from a cost, after Tom Erez, "Optimal Control for Autonomous Motor Behavior"."""
