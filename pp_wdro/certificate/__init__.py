"""What a dispatch guarantees, found afresh: its balance and limits, its worst loadings, and its risk."""
