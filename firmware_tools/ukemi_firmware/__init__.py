"""Bench tools for the servos on a bus: scan, registers, IDs and baud rates, backups, and the doctor."""
