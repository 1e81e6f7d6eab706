"""Forecasting a series or a panel of compositions, with a model that a backtest chooses."""

import sys


def is_forecast(result: object) -> bool:
    """Without loading the forecaster for a program that has no such result."""
    module = sys.modules.get("bayescoda.tasks.forecast.result")
    return module is not None and isinstance(result, module.Forecast)
