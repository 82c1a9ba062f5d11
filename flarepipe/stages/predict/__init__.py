"""`predict`: forecasts from a saved model.

Internal: only what `flarepipe` itself exports is public.
"""
