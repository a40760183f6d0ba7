name: hsphr
display_name: hsphr
contributions:
  commands:
    - id: hsphr.get_reader
      python_name: hsphr.views.napari.reader:get_reader
      title: Open a capture, a result or a series of hsphr
  readers:
    - command: hsphr.get_reader
      accepts_directories: true
      filename_patterns: ["*.zarr", "*.npz", "*.mat", "*.h5", "*.hdf5"]
