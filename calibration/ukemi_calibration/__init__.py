"""Finding what differs between two copies of one robot: joints, IMU, delay and servos."""
