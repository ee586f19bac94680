"""Users' tables of wind as checked arrays: columns, histories, alignment and plausibility."""
