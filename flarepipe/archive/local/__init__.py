"""FITS files that the user already has."""
