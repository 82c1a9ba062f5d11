"""The pipeline: a module or folder for each command, joining the other packages.

Internal: only what `flarepipe` itself exports is public.
"""
