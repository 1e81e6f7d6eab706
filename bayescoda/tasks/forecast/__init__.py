"""Forecasting a series or a panel of compositions, with a model that a backtest chooses."""
