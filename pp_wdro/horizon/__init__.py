"""Steps that ramps, stores and starts join. `data.py` says what is asked, and `whole.py` solves it."""
