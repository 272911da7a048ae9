"""Falling: the contact planner, the search for a library of plans, and estimates of impact."""
