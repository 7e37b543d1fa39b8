"""State estimators, and the validation of sensors."""
