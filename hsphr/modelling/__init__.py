"""The forward model in a user's hands: in the field's own units, for NumPy and PyTorch."""
