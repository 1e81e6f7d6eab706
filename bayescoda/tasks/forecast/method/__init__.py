"""The arithmetic of a forecast: quick point fits, their weights from a backtest, and its errors."""
