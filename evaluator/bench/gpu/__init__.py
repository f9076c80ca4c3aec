"""Whether a GPU gives the CPU's answers, and how quickly. It needs no Ray, Hydra or MLflow.

trials     the simulated files, and the four kinds of work that are done on them
measuring  runs one trial on one device, in a process of its own
report     runs them all, and compares the devices
"""

from evaluator.bench.gpu.report import run

__all__ = ["run"]
