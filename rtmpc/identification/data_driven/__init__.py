"""SPC and DeePC."""
