"""A virtual bench, and stand-ins under the real drivers. Internal; the public API is `hsphr`."""
