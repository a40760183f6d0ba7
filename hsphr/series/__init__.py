"""A time lapse: recorded on a schedule, and solved behind the recording."""
