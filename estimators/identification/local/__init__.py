"""Fits local dynamics to snapshots."""
