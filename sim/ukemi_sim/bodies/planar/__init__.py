"""The planar walker and the hopper of Tom Erez, "Optimal Control for Autonomous Motor Behavior"."""
