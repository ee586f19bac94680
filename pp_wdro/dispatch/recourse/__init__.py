"""Given what was decided in advance: a policy for each state, or a cut that shows why there is none."""
