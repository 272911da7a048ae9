"""Coaching in plain words, from chapters 5 and 6 of Sehoon Ha, "Developing Agile Motor Skills on Virtual and Real
Humanoids". `session.coach` runs skill files, and a `session.Session` takes a line at a time.

The command line reads this file for `ukemi --help`, so it imports nothing.
"""
