"""From a held pose and any moves to a calibration."""
