"""The commands that need the simulator. Each imports its heavy parts on use, so that `--help` stays quick."""
