"""Readers for video and photos: the only code that knows a codec or a tag."""
