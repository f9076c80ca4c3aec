"""Saved views of MLflow's list of runs, which by itself shows no metric.

A view is a tag of the experiment, in the form that the dashboard writes when it saves one. MLflow
does not document that form, so a test opens the views in a browser.
"""

from __future__ import annotations

import json
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

METRICS = ("auc", "tpr", "etps")
CHARTS = (("etps", "tpr"), ("etps", "auc"))  # x and y
FIXED_COLUMNS = ("attributes.`Run Name`", "runDateAndNestInfo")
METRIC_PIXELS = 85  # so that all three fit a laptop's screen, beside the dashboard's side panels


@dataclass(frozen=True, kw_only=True)
class SavedView:
    """The runs that pass `search`, with their accuracy, their cost and some `parameters`."""

    key: str
    name: str
    search: str
    parameters: Sequence[str]
    order_by: str  # not the start time, by which the dashboard folds a sweep's jobs into one row
    ascending: bool

    @classmethod
    def of_all_runs(cls) -> SavedView:
        return cls(
            key="runs",
            name="Accuracy and cost of all runs",
            search="params.method LIKE '%'",  # all but the parents of sweeps, which have no figures
            parameters=("method", "dataset", "pairing"),
            order_by="attributes.end_time",
            ascending=False,
        )

    @classmethod
    def of_sweep(cls, parent: str, name: str, swept: Sequence[str]) -> SavedView:
        return cls(
            key=parent,
            name=name,
            search=f"tags.`mlflow.parentRunId` = '{parent}'",
            parameters=swept,
            order_by="metrics.`etps`",
            ascending=True,
        )

    def tag(self) -> tuple[str, str]:
        """The key and value under which the experiment stores it."""
        now, state = int(time.time() * 1000), json.dumps(self._table() | self._charts())
        view = {"name": self.name, "createdAt": now, "state": state}
        return f"mlflow.sharedViewState.{self.key}", json.dumps(view)

    def link(self, dashboard: str, experiment_id: str) -> str:
        return f"{dashboard}/#/experiments/{experiment_id}/runs?viewStateShareKey={self.key}"

    def _table(self) -> dict[str, Any]:
        metrics = [f"metrics.`{name}`" for name in METRICS]
        # Swept keys differ only at their ends, so each column is as wide as its title.
        parameters = {f"params.`{name}`": 40 + 7 * len(name) for name in self.parameters}
        columns = [*metrics, *parameters, "metrics.`seconds_per_pair`"]
        return {
            "searchFilter": self.search,
            "orderByKey": self.order_by,
            "orderByAsc": self.ascending,
            "selectedColumns": columns,
            "columnOrder": [*FIXED_COLUMNS, *columns],
            "columnWidths": dict.fromkeys(metrics, METRIC_PIXELS) | parameters,
        }

    def _charts(self) -> dict[str, Any]:
        section = {"uuid": "cost", "name": "Accuracy against cost", "display": True, "columns": 2}
        charts = [
            {
                "uuid": f"{y}-against-{x}",
                "type": "SCATTER",
                "metricSectionId": section["uuid"],
                "xaxis": {"key": x, "type": "METRIC"},
                "yaxis": {"key": y, "type": "METRIC"},
                "runsCountToCompare": 100,
            }
            for x, y in CHARTS
        ]
        return {
            "compareRunSections": [section],
            "compareRunCharts": charts,
            "runsHiddenMode": "SHOW_ALL",  # or the charts would show only ten runs
        }
