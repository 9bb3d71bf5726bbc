"""The harness: config → trials → result store → table → figures, claims and report."""
