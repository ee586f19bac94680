"""Correct the DC problem until AC power flows agree with it at the forecast."""
