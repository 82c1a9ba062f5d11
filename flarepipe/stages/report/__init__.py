"""`report`: the work folder as one page.

Internal: only what `flarepipe` itself exports is public.
"""
