"""Making a robot from other programs' files, checking it, and drawing it."""
