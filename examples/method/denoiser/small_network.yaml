_target_: small_network.SmallNetwork
weights: null
