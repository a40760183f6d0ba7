"""A calibration, or a fit that was refused, as one HTML file."""
