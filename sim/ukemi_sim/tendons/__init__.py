"""Policies for tendon rigs, after Susanne Bradley, "Applications of Machine Learning in Sensorimotor Control"."""
