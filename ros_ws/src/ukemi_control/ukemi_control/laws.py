"""An earlier home of some names of `ukemi_control.representations.laws`."""

from ukemi_control.representations.laws import LawLibrary

__all__ = ["LawLibrary"]
