"""Other software's frames and masks, into a capture."""
