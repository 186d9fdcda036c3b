"""The methods of bounds that rest on calibration rows, and their table."""
