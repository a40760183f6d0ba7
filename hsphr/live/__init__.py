"""A page on this computer for aligning the bench."""
