"""The forms in which a policy holds a motion or a feedback: splines, pages, ranges, tables and laws."""
