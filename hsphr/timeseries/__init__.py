"""Schedule, recording, solving and export of a series."""
