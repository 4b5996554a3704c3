"""What a device's own sensors teach: their offsets and lags, the noises, and a change to the dynamics."""
