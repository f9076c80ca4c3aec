"""The experiment: dataset → pairs → fingerprints → anchors → inversion → rows → metrics → MLflow.

Its public interface is its commands, config keys and result files, not its modules.
"""

import os

# Evidence is sensitive, so nothing reports on a run. These are read when the libraries load.
os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
