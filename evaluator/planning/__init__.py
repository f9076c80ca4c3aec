"""From a command line to jobs: config, typed settings, pairs, and what became of each."""
