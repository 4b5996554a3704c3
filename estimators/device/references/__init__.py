"""What reference sensors teach: the correction of the estimate at them, and its spread over the field."""
