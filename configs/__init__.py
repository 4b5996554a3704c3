"""Presets and studies."""
