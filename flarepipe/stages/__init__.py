"""The pipeline: a module or folder for each command, joining the other packages."""
