"""What several stages use.

Internal: only what `flarepipe` itself exports is public.
"""
