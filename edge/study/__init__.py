"""A whole study at a glance, and where a person's data lies."""
