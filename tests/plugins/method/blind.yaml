_target_: blind.Blind
