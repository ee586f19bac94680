"""Topology and linear algebra: islands, what an outage takes, and flow factors."""
