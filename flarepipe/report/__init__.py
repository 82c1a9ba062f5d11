"""Figures and the HTML page.

Internal: only what `flarepipe` itself exports is public.
"""
