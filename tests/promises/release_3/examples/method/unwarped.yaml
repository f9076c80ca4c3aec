_target_: unwarped.Unwarped
sigma: 3.0
