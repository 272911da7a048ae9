"""What protects a falling robot, on the robot itself: the library of plans, the detector and the guard."""
