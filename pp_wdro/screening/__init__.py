"""Which branch limits a dispatch breaks, in any state and for any outcome. Start with `rises.py`."""
