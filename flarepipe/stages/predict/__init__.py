"""`predict`: forecasts from a saved model."""
