"""The steps of `read_samples`: rows, header, layout, body, timeline, and one column of MW for each plant."""
