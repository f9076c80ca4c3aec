_target_: probe.Probe
folder: ???
pause: 0.0
free_pairs: 1000000
fits_bytes: 1099511627776
seed: 0
