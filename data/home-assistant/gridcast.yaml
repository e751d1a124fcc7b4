# A Home Assistant package that returns the battery to self-consumption when Gridcast's plan
# expires. It needs no editing: Gridcast fills in the helpers below. Copy it to packages/ in Home
# Assistant's configuration folder, have these lines in configuration.yaml, and restart.
#
#   homeassistant:
#     packages: !include_dir_named packages

timer:
  gridcast_plan:            # started again by each plan
    name: Gridcast plan
    restore: true

input_text:
  gridcast_command:         # what the inverter was last told, so that it is not told again
    name: Gridcast command
  gridcast_expiry_script:   # your script for self-consumption
    name: Gridcast expiry script

automation:
  - id: gridcast_plan_expired
    alias: Gridcast plan expired
    trigger:
      - platform: state
        entity_id: timer.gridcast_plan
        to: idle
      # In case the plan expired while Home Assistant was down, or the script failed.
      - platform: time_pattern
        minutes: /1
    condition:
      - condition: state
        entity_id: timer.gridcast_plan
        state: idle
      - condition: template
        value_template: >-
          {{ states('input_text.gridcast_command') not in ['self-consume', 'unknown', ''] }}
    action:
      - service: "{{ states('input_text.gridcast_expiry_script') }}"
      - service: input_text.set_value
        target:
          entity_id: input_text.gridcast_command
        data:
          value: self-consume
