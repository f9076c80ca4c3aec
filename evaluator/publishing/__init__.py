"""From finished jobs to what users read: tables, a summary, reports and MLflow runs."""
