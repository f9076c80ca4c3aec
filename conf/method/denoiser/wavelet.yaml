_target_: prnu_core.Wavelet
