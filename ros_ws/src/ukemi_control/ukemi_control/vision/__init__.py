"""Webcams that measure: printed markers, their tracker, and its calibration. It takes the extra `camera`."""
