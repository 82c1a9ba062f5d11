"""The Python interface, which `flarepipe` exports.

Internal: only what `flarepipe` itself exports is public.
"""
