"""Learning to balance from failure alone, with an actor and a critic over boxes."""
