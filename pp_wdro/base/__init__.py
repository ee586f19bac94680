"""What every other package may use: array helpers, tolerances, names, and messages with advice."""
