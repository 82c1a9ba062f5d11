"""Calibration, PIL, centre, rotation and crop: images in, arrays out.

Private: only what `flarepipe` itself exports is public.
"""
