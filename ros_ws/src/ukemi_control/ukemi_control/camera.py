"""An earlier home of `MarkerFeed`."""

from ukemi_control.devices.camera import MarkerFeed

__all__ = ["MarkerFeed"]
