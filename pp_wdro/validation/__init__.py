"""Replay a stored dispatch on other samples, from the net's tables alone."""
