"""Scoring the pairs of all of a run's jobs. Ray places, retries and moves the work.

pending    what is left to do, once the cache has been asked
cluster    starting or joining Ray, and what a task asks of it; `environment` sets up a local one
scheduler  submitting tasks as their inputs become ready, a bounded number at a time
tasks      what a worker runs; `worker` prepares its process, and `scoring` times its pairs
failures   what an error in a task means
checkup    whether a machine is fit for that, for `prnu-eval doctor`
"""
