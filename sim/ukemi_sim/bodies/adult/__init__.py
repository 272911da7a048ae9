"""The adult-size humanoid: `model` builds it, `judge` measures a run, and `skill` runs what `ukemi coach` made."""
