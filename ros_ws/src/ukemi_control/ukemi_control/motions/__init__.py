"""Motions: imported from other programs, or recorded by hand. Each is a policy for the task `track`."""
