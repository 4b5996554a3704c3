"""Estimate a whole field from a few sensors."""
