"""What the states tell the master. `recipes.py` derives a cut."""
