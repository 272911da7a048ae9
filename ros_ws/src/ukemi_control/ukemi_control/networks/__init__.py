"""Trained neural networks as controllers: their ONNX graphs, what they observe, and the adapter around them."""
