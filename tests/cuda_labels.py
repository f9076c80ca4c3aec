"""CPU tensors that claim to be on a GPU, so that the GPU's path runs with real values."""

from contextlib import contextmanager
from functools import partial
from unittest.mock import patch

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map

from prnu_core.registration.tiles import kernels

CUDA = torch.device("cuda")
# CUDA lets a GPU's tensor take a CPU's in these.
MAY_MIX = ("copy_", "__getitem__", "__setitem__")


@contextmanager
def labelled_as_cuda():
    """Raises where CUDA would: if tensors of two devices meet, or NumPy is handed a GPU's."""
    with (
        patch.object(kernels, "fused_for", lambda _: None),  # Triton needs a real one
        patch.object(torch, "vmap", partial(vmap_with_labels, torch.vmap)),
        Labels(),
    ):
        yield


def vmap_with_labels(vmap, function, **options):
    """vmap wraps and unwraps tensors out of the mode's sight, which drops their labels."""

    def labelled(tensors, labels):
        for tensor, label in zip(tensors, labels, strict=True):
            tensor.on_cuda = label
        return tensors

    def call(stacks):
        labels_of_results = []

        def inner(tensors):
            results = function(labelled(tensors, map(is_labelled, stacks)))
            labels_of_results.extend(map(is_labelled, results))
            return results

        return labelled(vmap(inner, **options)(stacks), labels_of_results)

    return call


def is_labelled(tensor):
    return getattr(tensor, "on_cuda", False)


def is_device(value):
    return isinstance(value, torch.device) or (isinstance(value, str) and value in ("cpu", "cuda"))


class Labels(TorchFunctionMode):
    def __torch_function__(self, function, types, args=(), kwargs=None):
        name, given = getattr(function, "__name__", ""), tree_leaves((args, kwargs))
        if function is torch.device:
            return function(*args, **kwargs or {})
        tensors = [each for each in given if isinstance(each, torch.Tensor)]
        if on_cuda := any(map(is_labelled, tensors)):
            if function == torch.Tensor.device.__get__:
                return CUDA
            if name in ("numpy", "__array__"):
                raise RuntimeError("a GPU's tensor has no NumPy array")
            mixed = any(each.ndim and not is_labelled(each) for each in tensors)
            if mixed and not (name in MAY_MIX and is_labelled(args[0])):
                raise RuntimeError(f"{name} mixes devices")
        if devices := ["cpu"] if name == "cpu" else list(filter(is_device, given)):
            on_cuda = str(devices[0]) == "cuda"
            args, kwargs = tree_map(lambda v: "cpu" if is_device(v) else v, (args, kwargs))
        result = function(*args, **kwargs or {})
        if name in ("to", "cpu") and on_cuda != is_labelled(result):
            result = result.clone()
        for tensor in result if isinstance(result, tuple | list) else [result]:
            if isinstance(tensor, torch.Tensor):
                tensor.on_cuda = on_cuda
        return result
