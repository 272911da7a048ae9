"""The ukemi command."""
