"""Where live samples come from. Each kind of device is one `Source`."""
