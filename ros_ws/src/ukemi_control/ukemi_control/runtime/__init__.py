"""What runs in every tick, and the parts of the control loop around it."""
