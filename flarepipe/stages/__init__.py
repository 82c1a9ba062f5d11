"""One function a stage, joining the other packages.

Private: only what `flarepipe` itself exports is public.
"""
