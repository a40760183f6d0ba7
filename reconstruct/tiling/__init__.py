"""A large field as overlapping tiles: where they lie, what each one solves, and how they join."""
