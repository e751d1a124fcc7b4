"""Running a scenario over many sites, regions and settings. Only `flows` imports Prefect."""
