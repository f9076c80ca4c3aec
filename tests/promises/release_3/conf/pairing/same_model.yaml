_target_: evaluator.pairing.SameModel
