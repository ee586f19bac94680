"""The same problem as one program, which is slow and easy to check against the paper."""
