"""From a solution to result tables, explanations and checks."""
