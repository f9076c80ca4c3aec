_target_: evaluator.pairing.AllDevices
