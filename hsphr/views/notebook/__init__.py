"""Results and captures in Jupyter, matplotlib and xarray."""
