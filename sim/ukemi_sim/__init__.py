"""Simulation, learning and search: what runs on the workstation."""
