"""Fitting the monitor, the forecast, the smoother and the outputs to an estimator's runs on known data."""
