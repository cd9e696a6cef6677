"""Streaming density forecasts and VaR, the same in a backtest as on the live feed."""
