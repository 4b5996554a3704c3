"""How far to trust an estimate: intervals, alarms, parameters and forecasts."""
