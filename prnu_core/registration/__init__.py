"""Finding the warp that lays a frame on a fingerprint."""
