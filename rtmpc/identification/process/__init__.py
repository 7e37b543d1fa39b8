"""Process models: lags, a zero and a dead time on each path."""
