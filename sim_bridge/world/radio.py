"""A scenario's settings of its radios, and of its backup lines."""

from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from sim_bridge.world.mission import Name
from sim_bridge.world.settings import Positive, Settings

Decibels = Annotated[float, Field(ge=-200, le=100)]

# The curve's knee and slope, and the excess loss in and out of sight, dB: the sets of Al-Hourani.
ENVIRONMENTS = {
    "suburban": (4.88, 0.43, 0.1, 21),
    "urban": (9.61, 0.16, 1, 20),
    "dense_urban": (12.08, 0.11, 1.6, 23),
    "high_rise": (27.23, 0.08, 2.3, 34),
}

# Settings that both channels have, with other defaults on Wi-Fi.
_WIFI_DEFAULTS = {"power_dbm": 20, "gain_at_1m_db": -40.05, "path_loss_exponent": 2.75}
_ON_BOTH = ("model", "bandwidth_mhz", "carrier_ghz", *_WIFI_DEFAULTS)
_ON_WIFI = (
    *("preamble_dbm", "noise_figure_db", "nakagami_m", "broadcast_mbps", "mcs"),
    *("spatial_streams", "rts_cts", "aggregation"),
)
_DSSS_MBPS = (1, 2, 5.5, 11)
_OFDM_MBPS = (6, 9, 12, 18, 24, 36, 48, 54)


class Radio(Settings):
    model: Literal["paper", "wifi"] = "paper"
    power_dbm: Decibels = 30
    noise_dbm_per_hz: Decibels = -174
    min_sinr_db: Decibels = 11
    bandwidth_mhz: Annotated[float, Field(gt=0, le=10_000)] = 20
    subchannels: Annotated[int, Field(ge=1, le=10_000)] = 25
    assignment: Literal["fixed", "hop", "shared"] = "fixed"
    gain_at_1m_db: Decibels = -50
    carrier_ghz: Annotated[float, Field(gt=0, le=300)] = 2.4
    path_loss_exponent: Annotated[float, Field(ge=1, le=8)] = 2
    los_curve: tuple[Positive, Positive] = (9.61, 0.15)
    los_excess_db: Decibels = 1
    nlos_excess_db: Decibels = 20
    beacon_loss: Annotated[float, Field(ge=0, lt=1)] = 0
    frame_loss: Annotated[float, Field(ge=0, lt=1)] = 0
    environment: Literal["suburban", "urban", "dense_urban", "high_rise"] | None = None
    los: Literal["average", "drawn"] = "average"
    shadowing_db: Annotated[float, Field(ge=0, le=30)] = 0
    correlation_m: Positive = 50
    preamble_dbm: Annotated[float, Field(ge=-101, le=0)] = -92
    noise_figure_db: Annotated[float, Field(ge=0, le=50)] = 7
    nakagami_m: Annotated[float, Field(ge=0.5, le=100)] | None = 5
    broadcast_mbps: float = 6
    mcs: Annotated[int, Field(ge=0, le=31)] | None = None
    spatial_streams: Annotated[int, Field(ge=1, le=4)] = 1
    rts_cts: bool = False
    aggregation: bool = False

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_the_model(cls, values: Any) -> Any:
        if isinstance(values, dict) and str(values.get("model")).lower() == "wifi":
            return _WIFI_DEFAULTS | values
        return values

    @model_validator(mode="after")
    def _no_setting_of_the_other_model(self) -> "Radio":
        for name, field in Radio.model_fields.items():
            is_foreign = name not in _ON_BOTH and (name in _ON_WIFI) != self.is_wifi
            if is_foreign and getattr(self, name) != field.default:
                raise ValueError(f"{name} has no effect with model {self.model}: leave it out")
        return self

    @model_validator(mode="after")
    def _wifi_is_802_11n(self) -> "Radio":
        if not self.is_wifi:
            return self
        if not (2.4 <= self.carrier_ghz <= 2.5 or self.is_five_ghz):
            raise ValueError(f"carrier_ghz is {self.carrier_ghz:g}: Wi-Fi should be at 2.4 or 5")
        if self.bandwidth_mhz not in (20, 40):
            raise ValueError(f"bandwidth_mhz is {self.bandwidth_mhz:g}: Wi-Fi should have 20 or 40")
        rates = _OFDM_MBPS if self.is_five_ghz else sorted(_DSSS_MBPS + _OFDM_MBPS)
        if self.broadcast_mbps not in rates:
            known = ", ".join(map(str, rates))
            raise ValueError(f"broadcast_mbps is {self.broadcast_mbps:g}: should be one of {known}")
        if self.mcs is not None and self.mcs >= 8 * self.spatial_streams:
            raise ValueError(f"mcs is {self.mcs}: it needs {self.mcs // 8 + 1} spatial_streams")
        return self

    @model_validator(mode="after")
    def _one_line_of_sight(self) -> "Radio":
        for name in ("los_curve", "los_excess_db", "nlos_excess_db") if self.environment else ():
            if getattr(self, name) != Radio.model_fields[name].default:
                raise ValueError(f"environment is {self.environment}, which sets {name}: keep one")
        return self

    @property
    def is_wifi(self) -> bool:
        return self.model == "wifi"

    @property
    def is_five_ghz(self) -> bool:
        return 5 <= self.carrier_ghz < 6

    @property
    def line_of_sight(self) -> tuple[float, float, float, float]:
        if self.environment:
            return ENVIRONMENTS[self.environment]
        return *self.los_curve, self.los_excess_db, self.nlos_excess_db


class Backup(Settings):
    """A line of its own from each of these UAVs to the ground station, at any distance."""

    uavs: tuple[Name, ...] = ()  # none: all that fly
    rate_mbps: Annotated[float, Field(ge=0.005, le=1000)] = 5
    delay_s: Annotated[float, Field(ge=0, le=0.5)] = 0.04
    stands_by: bool = True
    lowest_class: Literal["urgent", "high", "normal", "bulk"] = "bulk"

    @model_validator(mode="after")
    def _only_a_backup_has_a_class(self) -> "Backup":
        if not self.stands_by and self.lowest_class != "bulk":
            raise ValueError("lowest_class has no effect unless stands_by is true: leave it out")
        return self
