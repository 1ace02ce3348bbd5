"""The field console: one page and a JSON API over a long-lived recorder."""
