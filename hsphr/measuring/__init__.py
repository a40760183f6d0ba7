"""From results to a table of numbers, and to maps of stains."""
