"""A robot that stays connected and takes requests as they come. The robot node is a shell around this."""
