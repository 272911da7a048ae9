"""Robot descriptions, observations, commands, trials and errors."""
