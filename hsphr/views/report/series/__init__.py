"""A time series as one HTML file with a time slider."""
