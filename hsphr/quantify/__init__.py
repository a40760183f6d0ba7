"""From a result to numbers: regions, tables and stains."""
