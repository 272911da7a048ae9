"""Holding an IMU against the legs: on flat feet, the encoders tell how the torso turns."""
