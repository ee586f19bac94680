"""The layout of `net.flowgate`, which both the model and the reader of workbooks know."""

TABLE = "flowgate"
# (in the intact grid, after an outage) by (most, least)
LIMIT_COLUMNS = (("max_p_mw", "min_p_mw"), ("max_p_mw_nminus1", "min_p_mw_nminus1"))
LIMITS = (*LIMIT_COLUMNS[0], *LIMIT_COLUMNS[1])
COLUMNS = ("name", "members", "buses", *LIMITS, "in_service")
