"""What the loop drives: servos of any family, with the sensors that are not on their bus."""
