"""The swimmers of section 3.6 of Tom Erez, "Optimal Control for Autonomous Motor Behavior"."""
