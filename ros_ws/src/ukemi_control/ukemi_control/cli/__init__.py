"""The commands that a robot needs without a simulator. Each imports its heavy parts on use."""
