"""The public classes, and the public functions that join several rooms."""
