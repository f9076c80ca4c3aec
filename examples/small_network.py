"""A denoiser of one's own: a small convolutional network that predicts a picture's noise."""

import copy

import torch
from torch import Tensor, nn

from prnu_core import Denoiser


class SmallNetwork(Denoiser):
    """`weights` names a file from `torch.save(network.state_dict(), …)`.

    Without one, the network is set by hand: it subtracts the mean of each 3×3 pixels, and limits
    what is left to a few grey levels, so that edges count for little.
    """

    def __init__(self, weights: str | None = None) -> None:
        self.network = nn.Sequential(
            nn.Conv2d(1, 1, 3, padding=1, padding_mode="replicate", bias=False), nn.Hardtanh(-3, 3)
        ).eval()
        if weights:
            self.network.load_state_dict(torch.load(weights, map_location="cpu", weights_only=True))
        else:
            kernel = torch.full((1, 1, 3, 3), -1 / 9)
            kernel[0, 0, 1, 1] += 1
            self.network.load_state_dict({"0.weight": kernel})

    def residual(self, luma: Tensor) -> Tensor:
        # Several threads may call this at once, so the network itself is never moved to a GPU.
        network = self.network
        if luma.is_cuda:
            network = copy.deepcopy(network).to(luma.device)
        return network(luma[None, None])[0, 0]
