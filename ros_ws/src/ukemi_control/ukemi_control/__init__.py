"""The control loop, safety, policies, controllers and tasks."""
