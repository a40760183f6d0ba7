"""Files in and out: arrays files, results, imports and exports."""
