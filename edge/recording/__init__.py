"""Recording live: devices on one clock, takes, and labels as the samples arrive."""
