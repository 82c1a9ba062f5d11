"""Figures and the HTML page.

Private: only what `flarepipe` itself exports is public.
"""
