"""report.json, and what goes into it."""
