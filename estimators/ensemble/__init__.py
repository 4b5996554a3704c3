"""The ensemble filter as it is deployed. It needs only NumPy and SciPy."""
