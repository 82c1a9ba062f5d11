"""The work folder and its file formats."""
