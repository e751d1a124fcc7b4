# Gridcast's jobs for a Prefect work pool, in place of `gridcast serve`; see docs/deployments.md.
#   export GRIDCAST_SCENARIO=/srv/site/battery.yaml
#   prefect work-pool create gridcast --type process
#   prefect work-pool set-concurrency-limit gridcast 4
#   prefect deploy --all
#   prefect worker start --pool gridcast
name: gridcast
prefect-version: 3.9.8

pull: []    # the worker has Gridcast installed, so there is no code to fetch

definitions:
  job: &job
    entrypoint: pipelines.live.flows.run_job
    tags: [gridcast]
    work_pool: {name: gridcast}
    # After downtime, all the runs that were missed fall due at once. Only one of each job starts.
    concurrency_limit: {limit: 1, collision_strategy: CANCEL_NEW}

deployments:
  - <<: *job
    name: cycle
    parameters: {scenario: "{{ $GRIDCAST_SCENARIO }}", job: cycle}
    schedules: [{cron: "*/5 * * * *", timezone: Australia/Brisbane}]
  - <<: *job
    name: refit
    parameters: {scenario: "{{ $GRIDCAST_SCENARIO }}", job: refit}
    schedules: [{cron: "2 1 * * *", timezone: Australia/Brisbane}]
  - <<: *job
    name: tune
    parameters: {scenario: "{{ $GRIDCAST_SCENARIO }}", job: tune}
    schedules: [{cron: "2 22 * * SAT", timezone: Australia/Brisbane}]
  - <<: *job
    name: scorecard
    parameters: {scenario: "{{ $GRIDCAST_SCENARIO }}", job: scorecard}
    schedules: [{cron: "32 0 * * *", timezone: Australia/Brisbane}]
