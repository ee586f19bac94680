"""One HTML file for a dispatch, a plan or an infeasible call. `writing.py` is the way in; `assets/` is the page."""
