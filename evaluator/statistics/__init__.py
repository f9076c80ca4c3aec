"""From scores to figures: the ROC, metrics and their intervals."""
