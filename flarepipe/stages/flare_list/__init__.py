"""The flare list that a command works on: read or downloaded, and joined.

Internal: only what `flarepipe` itself exports is public.
"""
