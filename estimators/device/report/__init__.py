"""The scores and the pages of a calibration, and of a run on a device's logs."""
