"""report.html: a replay's verdict, evidence and provenance."""
