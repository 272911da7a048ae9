"""Legs and a trunk that learn to stand, after Borghese and Calvi, "Learning to Maintain Upright Posture"."""
