"""A pandapower net as arrays: topology, units, costs, ratings, outages and flow factors."""
