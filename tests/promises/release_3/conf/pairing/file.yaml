_target_: evaluator.pairing.FromFile
path: ???
