"""Many dispatches: comparisons, time series and backtests."""
