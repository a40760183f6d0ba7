"""A page on this computer for aligning the bench and measuring with it."""
