"""Users' tables, lists of flares and regions, and the labels and covariates that come from them.

Internal: only what `flarepipe` itself exports is public.
"""
