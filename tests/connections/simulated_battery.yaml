# A Home Assistant package that stands in for a home with a 13.5 kWh battery behind an inverter.

input_select:
  inverter_mode: {options: [auto, hold, charge, export]}
input_number:
  inverter_power: {min: 0, max: 10000, step: 1, initial: 0}
  stored_kwh: {min: 0, max: 13.5, step: 0.001, initial: 6.75}
  house_w: {min: 0, max: 20000, step: 1, initial: 800}
  solar_w: {min: 0, max: 20000, step: 1, initial: 0}
input_boolean:
  inverter_offline:
  car_plugged_in:
counter:
  inverter_writes:

template:
  - sensor:
      - name: Battery level
        unit_of_measurement: "%"
        availability: "{{ is_state('input_boolean.inverter_offline', 'off') }}"
        state: "{{ states('input_number.stored_kwh') | float / 0.135 }}"
      - name: Battery power
        unit_of_measurement: W
        state: >-
          {% set power = states('input_number.inverter_power') | float %}
          {% set spare = states('input_number.solar_w') | float - states('input_number.house_w') | float %}
          {{ {'auto': spare, 'hold': 0, 'charge': power, 'export': -power}[states('input_select.inverter_mode')] }}
      - name: House power
        unit_of_measurement: W
        device_class: power
        state_class: measurement
        state: "{{ states('input_number.house_w') }}"
      - name: Solar power
        unit_of_measurement: W
        device_class: power
        state_class: measurement
        state: "{{ states('input_number.solar_w') }}"
      - name: Shed energy
        unit_of_measurement: Wh
        device_class: energy
        state_class: total_increasing
        state: "0"
      - name: Car level
        unit_of_measurement: "%"
        state: "62"
  - number:
      - name: Inverter power
        min: 0
        max: 10000
        step: 1
        state: "{{ states('input_number.inverter_power') }}"
        set_value:
          service: input_number.set_value
          target: {entity_id: input_number.inverter_power}
          data: {value: "{{ value }}"}
  - select:
      - name: Inverter mode
        options: "{{ ['auto', 'hold', 'charge', 'export'] }}"
        state: "{{ states('input_select.inverter_mode') }}"
        select_option:
          service: script.inverter_write
          data: {mode: "{{ option }}", watts: "{{ states('input_number.inverter_power') }}"}

automation:
  - alias: Battery physics
    trigger: {platform: time_pattern, seconds: /2}
    action:
      service: input_number.set_value
      target: {entity_id: input_number.stored_kwh}
      data:
        value: >-
          {% set gain = states('sensor.battery_power') | float / 1000 * 2 / 3600 %}
          {{ ([0, states('input_number.stored_kwh') | float + gain, 13.5] | sort)[1] }}

script:
  inverter_write:
    sequence:
      - if: "{{ is_state('input_boolean.inverter_offline', 'on') and mode != 'auto' }}"
        then: {service: inverter.that_does_not_answer}
      - service: input_select.select_option
        target: {entity_id: input_select.inverter_mode}
        data: {option: "{{ mode }}"}
      - service: input_number.set_value
        target: {entity_id: input_number.inverter_power}
        data: {value: "{{ watts | default(0) }}"}
      - service: counter.increment
        target: {entity_id: counter.inverter_writes}
  battery_auto:
    sequence: {service: script.inverter_write, data: {mode: auto}}
  battery_hold:
    sequence: {service: script.inverter_write, data: {mode: hold}}
  # battery_charge is the guide's own.
  battery_export:
    sequence: {service: script.inverter_write, data: {mode: export, watts: "{{ power_kw * 1000 }}"}}
