"""Many fixed effects: they are swept out of the terms and the outcome by released sums by level."""
