"""`plan`: several steps, joined by ramps, storage and starts."""
