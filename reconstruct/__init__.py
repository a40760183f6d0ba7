"""Mathematics only: arrays in, arrays out. Internal; the public API is `hsphr`."""
