"""An earlier home of some names of `ukemi_control.representations.ranges`."""

from ukemi_control.representations.ranges import Span

__all__ = ["Span"]
