"""Running a scenario unattended. Only `flows` imports Prefect."""
