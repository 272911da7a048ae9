"""The simulator that the learner corrects and searches in."""
