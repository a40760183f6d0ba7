"""Working a bench: check, calibrate, acquire and run."""
