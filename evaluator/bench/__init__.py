"""Benchmarks on the project's own generator. Each compares figures from within one run."""
