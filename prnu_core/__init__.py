"""Which camera shot this stabilized video? `__init__.pyi` lists the public interface.

Its names are imported on first use, so that importing the package does not import torch.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
