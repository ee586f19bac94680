"""The searches around the solver: for the joint set, for caps, for θ, and for the cause of an infeasibility."""
