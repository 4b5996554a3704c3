"""The intervals and the alarm, fitted again on a device's logs."""
