"""Devices, the bench file, acquisition and captures. Internal; the public API is `hsphr`."""
