"""One module, or one package, per way of inverting a frame."""
