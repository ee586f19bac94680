"""The options of a call: their table, and their checks."""
