"""The robot's side of planning: plans, and the link to whatever makes them. None of it needs a simulator."""
