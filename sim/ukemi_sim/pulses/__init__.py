"""Learning the models of `ukemi_control.pulses`, for a robot or for the diver."""
