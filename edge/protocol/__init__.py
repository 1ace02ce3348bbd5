"""The guided protocol: calibration, reference contractions and tasks, cued in the terminal or the console."""
