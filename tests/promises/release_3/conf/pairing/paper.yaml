_target_: evaluator.pairing.OneImpostor
seed: 0
