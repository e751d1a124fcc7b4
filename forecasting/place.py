"""Where a series is measured: its wall clock, its public holidays and its sun."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date
from zoneinfo import ZoneInfo

from feeders.errors import InputError

# Each region's calendar is that of its capital, where most of its load is.
_REGIONS = {
    "NSW1": ("Australia/Sydney", "AU-NSW"),
    "QLD1": ("Australia/Brisbane", "AU-QLD"),
    "SA1": ("Australia/Adelaide", "AU-SA"),
    "SNOWY1": ("Australia/Sydney", "AU-NSW"),
    "TAS1": ("Australia/Hobart", "AU-TAS"),
    "VIC1": ("Australia/Melbourne", "AU-VIC"),
}


@dataclass(frozen=True)
class Place:
    """A location, as far as it is known.

    Attributes:
        timezone: the IANA name of the wall clock; market time if absent.
        holidays: an ISO 3166 country with an optional subdivision, such as `AU-NSW` or `DE`.
        latitude, longitude: degrees north and east, for the clear-sky model of PV.
    """

    timezone: str | None = None
    holidays: str | None = None
    latitude: float | None = None
    longitude: float | None = None

    def __post_init__(self) -> None:
        if self.timezone is not None:
            try:
                ZoneInfo(self.timezone)
            except (KeyError, ValueError, OSError):
                raise InputError(
                    f"{self.timezone!r} is not a time zone; use a name such as Australia/Sydney"
                ) from None
        self.days_off(2025)  # an unknown code is refused now, and not deep inside a fit
        if (self.latitude is None) != (self.longitude is None):
            raise InputError("give both latitude and longitude, or neither")
        if not (abs(self.latitude or 0) <= 90 and abs(self.longitude or 0) <= 180):
            raise InputError(
                f"({self.latitude}, {self.longitude}) is not a latitude and longitude in degrees"
            )

    def days_off(self, year: int) -> list[date]:
        """The public holidays of a year."""
        if self.holidays is None:
            return []
        from holidays import country_holidays

        country, _, subdivision = self.holidays.upper().partition("-")
        try:
            return list(country_holidays(country, subdivision or None, year))
        except NotImplementedError:
            raise InputError(
                f"no holidays are known for {self.holidays!r}; use a code such as AU-NSW or DE"
            ) from None

    @classmethod
    def of_region(cls, region: str | None, timezone: str | None = None) -> Place:
        """The calendar of a NEM region such as `NSW1`, or else plain market time.

        `timezone` replaces its clock.
        """
        if region is None:
            return cls(timezone)
        if region.upper() not in _REGIONS:
            raise InputError(f"{region!r} is not a NEM region; choose from {', '.join(_REGIONS)}")
        clock, holidays = _REGIONS[region.upper()]
        return cls(timezone or clock, holidays)
