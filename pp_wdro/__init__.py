"""N-1 secure dispatch under uncertainty for pandapower."""
