_target_: prnu_core.Matched
