"""Simulated cameras that write real JPEG and H.264 files, for the demo, tests and benchmarks.

It uses OpenCV and NumPy alone, so the warps that it plants share no code with the searches.
"""
