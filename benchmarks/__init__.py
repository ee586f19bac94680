"""Benchmarks of pp_wdro. Run each as a module from the repository root: `python -m benchmarks.speed`."""
