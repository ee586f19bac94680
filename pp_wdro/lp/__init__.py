"""Linear programs, with whole numbers or without, and the solvers that run them."""
