"""Why there is no dispatch, and what would help."""
