"""What people look at: the report, the live page, notebooks, napari and `hsphr info`."""
