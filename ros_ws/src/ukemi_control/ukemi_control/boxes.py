"""An earlier home of some names of `ukemi_control.representations.boxes`."""

from ukemi_control.representations.boxes import Table, read_table

__all__ = ["Table", "read_table"]
