"""From calibrated rows and options to results, for every front."""
