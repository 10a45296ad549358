"""Weather forecasts and spot prices from outside."""
