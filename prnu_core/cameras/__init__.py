"""A camera: its fingerprint and geometry, their file, and their estimate from references."""
