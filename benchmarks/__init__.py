"""Measurements of accuracy, speed and memory. The docs name the command behind each figure."""
