"""rl-roe beside its peers, in one run: `python -m benchmarks.peers`."""
