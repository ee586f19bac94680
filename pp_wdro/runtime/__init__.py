"""The process that a call runs in: its clock, threads, memory and warnings."""
