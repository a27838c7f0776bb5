"""Following modes from record to record."""
