"""The master program: what is decided in advance, for one step or for several."""
