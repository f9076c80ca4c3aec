"""Support code that holds no science: devices and memory, timing, errors and files."""
