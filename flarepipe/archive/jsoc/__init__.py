"""JSOC: its queries, series, downloads and exports.

Internal: only what `flarepipe` itself exports is public.
"""
