"""The virtual robot: emulated servos on a pseudo-terminal, moved by MuJoCo.

It runs as a process, and the rest of Ukemi knows it only through its port. Only tests and benchmarks import it.
"""
