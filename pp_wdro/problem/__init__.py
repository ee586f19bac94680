"""What is asked of the solver, as arrays, and what a dispatch may do. Power is in MW; injection is positive."""
