"""The fast solver. `loop.py` alternates between `master/` and `recourse/`, which speak in `cuts/`."""
