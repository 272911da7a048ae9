"""Learning and refining on another computer, whatever carries the bytes."""
