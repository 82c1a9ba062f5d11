"""Calibration, PIL, centre, rotation and crop: images in, arrays out.

Internal: only what `flarepipe` itself exports is public.
"""
