"""Bringing a trained network in as a policy, and taking it out again. It needs the extra `onnx`."""
