"""Where images and flare lists come from: JSOC, local folders, HEK and NOAA."""
