"""The entities that Home Assistant makes of a site's MQTT topics."""

import re
from dataclasses import dataclass, field

from feeders.services.mqtt import MqttMessage
from pipelines.live.overrides import Mode

AUTOMATIC = "automatic"
"""The override that ends any other."""

_SILENT_FOR_S = 600  # two cycles, after which a sensor shows as unavailable
# A day of bare numbers stays under the 16 KiB of attributes that Home Assistant will record.
_SCHEDULE = """{{ {
  'start': value_json.start,
  'battery_kw': value_json.plan[:288] | map(attribute='battery_kw') | list,
  'energy_kwh': value_json.plan[:288] | map(attribute='energy_kwh') | list,
  'buy_per_kwh': value_json.plan[:288] | map(attribute='buy_per_kwh', default=none) | list,
  'sell_per_kwh': value_json.plan[:288] | map(attribute='sell_per_kwh', default=none) | list,
} | tojson }}"""


@dataclass(frozen=True)
class _Sensor:
    """A value from one of the site's topics, with any more keys of its configuration."""

    name: str
    topic: str
    value: str
    options: dict[str, str] = field(default_factory=dict)


def _measured_in(unit: str) -> dict[str, str]:
    return {"unit_of_measurement": unit, "state_class": "measurement"}


_POWER = _measured_in("kW") | {"device_class": "power"}
_SENSORS = (
    _Sensor("Mode", "setpoint", "value_json.mode"),
    _Sensor("Battery setpoint", "setpoint", "value_json.battery_kw | round(3)", _POWER),
    _Sensor("Plan expires", "setpoint", "value_json.expires", {"device_class": "timestamp"}),
    _Sensor("Plan", "plan", "value_json.summary", {"json_attributes_template": _SCHEDULE}),
    _Sensor("Spot price", "prices", "value_json.price_per_mwh", _measured_in("AUD/MWh")),
    _Sensor("Buy price", "prices", "value_json.buy_per_kwh", _measured_in("AUD/kWh")),
    _Sensor("Sell price", "prices", "value_json.sell_per_kwh", _measured_in("AUD/kWh")),
    _Sensor(
        "Status",
        "status",
        "value_json.status",
        {"json_attributes_template": "{{ {'problems': value_json.problems} | tojson }}"},
    ),
    _Sensor(
        "Savings",
        "status",
        "value_json.savings.total | round(2) if value_json.savings else none",
        {"unit_of_measurement": "AUD", "device_class": "monetary"},
    ),
)


def discovery_messages(prefix: str, topic: str, name: str, listening: bool) -> list[MqttMessage]:
    """One retained configuration for each entity of the site whose topics start with `topic`.

    Only a site that is `listening` has a last will, and can take overrides.
    """
    node = _identifier(topic)
    common: dict[str, object] = {"device": {"identifiers": [node], "name": f"Gridcast {name}"}}
    common |= {"availability_topic": f"{topic}/availability"} if listening else {}

    def message(component: str, title: str, options: dict[str, object]) -> MqttMessage:
        entity = _identifier(title.lower())
        config = common | {"name": title, "unique_id": f"{node}_{entity}"} | options
        return MqttMessage.of_json(f"{prefix}/{component}/{node}/{entity}/config", config, True)

    messages = []
    for sensor in _SENSORS:
        options: dict[str, object] = {
            "state_topic": f"{topic}/{sensor.topic}",
            "value_template": f"{{{{ {sensor.value} }}}}",
            "expire_after": _SILENT_FOR_S,
            **sensor.options,
        }
        if "json_attributes_template" in options:
            options["json_attributes_topic"] = options["state_topic"]
        messages.append(message("sensor", sensor.name, options))
    if listening:
        in_force = f"value_json.override.mode if value_json.override else '{AUTOMATIC}'"
        options = {
            "command_topic": f"{topic}/override",
            "state_topic": f"{topic}/plan",
            "value_template": f"{{{{ {in_force} }}}}",
            "options": [AUTOMATIC, *Mode],
        }
        messages.append(message("select", "Override", options))
    return messages


def _identifier(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9_-]", "_", text)
