"""The reader that napari finds through napari.yaml. It returns plain data, and needs no napari."""
