"""A session's quality: what was measured, the verdict, and the page."""
