"""The console: a page that shows a robot and commands it. It is a client of the robot's station."""

from ukemi_sim.console.console import Console, open_console, watch

__all__ = ["Console", "open_console", "watch"]
