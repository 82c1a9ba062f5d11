"""Calibration, PIL, centre, rotation and crop: images in, arrays out."""
