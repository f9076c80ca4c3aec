"""Reports that work offline: one for a run, and one that sets runs side by side."""
