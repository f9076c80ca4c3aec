"""What all code needs and no science does: devices and memory, timing, errors and files."""
