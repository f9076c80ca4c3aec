"""Pure functions of pictures: warps, filters, residuals, correlations, keypoints and scenes."""
