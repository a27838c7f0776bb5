"""The config file, with a class for each of its tables.

To add a key, give it a field with a default here, and a commented line in `config.example.toml`; a test compares the
two. The keys that say how a file is read are in `records/options.py`, and those of `[identification]` in
`analysis/settings.py`.
"""

import glob
import re
import socket
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from edgemon.analysis.settings import Settings
from edgemon.errors import ConfigError
from edgemon.records.options import ReadOptions
from edgemon.support.files import read_text
from edgemon.support.validation import StrictModel, Tolerance, describe_errors


def _from_config_folder(value: object, info: ValidationInfo) -> Path:
    if not isinstance(value, str) or not value.strip() or not value.isprintable():
        raise ValueError("must be a path in quotes")
    try:
        return Path(info.context or "") / Path(value).expanduser()
    except RuntimeError:
        raise ValueError("names a home folder that does not exist") from None


ConfigPath = Annotated[Path, BeforeValidator(_from_config_folder)]


def _plain_name(value: str) -> str:
    if not 0 < len(value) <= 200 or not value.isprintable() or value != value.strip():
        raise ValueError("must be 1 to 200 printable characters, with no space at either end")
    return value


_Name = Annotated[str, AfterValidator(_plain_name)]


class InputConfig(ReadOptions):
    directory: ConfigPath
    settle_seconds: Annotated[float, Field(ge=0, le=86_400)] = 60.0
    rescan_seconds: Annotated[float, Field(ge=0.1, le=86_400)] = 60.0
    silence_hours: Annotated[float, Field(ge=0)] = 6.0
    window_wait_minutes: Annotated[float, Field(ge=0, le=10_080)] = 30.0
    ignore: list[str] = Field(default_factory=list)
    also_take: list[str] = Field(default_factory=list)

    @property
    def silence_limit_hours(self) -> float:
        """`silence_hours`, but never less than it can take until the next window is analysed."""
        if not (self.silence_hours and self.window_minutes):
            return self.silence_hours
        return max(self.silence_hours, round((2 * self.window_minutes + self.window_wait_minutes) / 60, 4))


class StorageConfig(StrictModel):
    database: ConfigPath
    backup_directory: ConfigPath | None = None
    backup_days: Annotated[int, Field(ge=0, le=365)] = 1
    backups_kept: Annotated[int, Field(ge=1, le=1000)] = 3
    diagnostics_days: Annotated[float, Field(ge=0)] = 365.0

    @property
    def backup_folder(self) -> Path:
        return self.backup_directory or self.database.parent / "backups"


class TrackingConfig(StrictModel):
    reference_file: ConfigPath | None = None
    frequency_tolerance: Tolerance = 0.05
    mac_tolerance: Tolerance = 0.15
    jump_tolerance: Annotated[float, Field(ge=0, le=0.3)] = 0.15
    learning_days: Annotated[float, Field(ge=0)] = 14.0
    guided: bool = True


class EnvironmentConfig(StrictModel):
    file: ConfigPath | None = None
    channels: list[str] = Field(default_factory=list)
    temperatures: list[str] = Field(default_factory=list)


class BaselineConfig(StrictModel):
    learn_after_days: Annotated[float, Field(ge=0)] = 90.0
    least_change: Annotated[float, Field(ge=0, lt=1)] = 0.003
    grow: bool = True
    judge_shapes: bool = True


class ShockConfig(StrictModel):
    factor: Annotated[float, Field(ge=0)] = 4.0
    peak: Annotated[float, Field(ge=0)] = 0.0

    @field_validator("factor")
    @classmethod
    def _above_what_was_seen(cls, factor: float) -> float:
        if 0 < factor <= 1:
            raise ValueError("must be over 1, or 0 to turn the rule off")
        return factor


class NotificationsConfig(StrictModel):
    urls: list[Annotated[str, Field(pattern=r"^[A-Za-z0-9+]+://\S+$")]] = Field(default_factory=list, repr=False)
    urls_file: ConfigPath | None = None
    site: str = ""
    retry_seconds: Annotated[float, Field(gt=0, le=3600)] = 10.0


class ReportConfig(StrictModel):
    directory: ConfigPath | None = None
    refresh_minutes: Annotated[float, Field(ge=0, le=525_600)] = 0.0
    geometry_file: ConfigPath | None = None
    recent_records: Annotated[int, Field(ge=0, le=500)] = 12


class MqttConfig(StrictModel):
    host: str | None = None
    port: Annotated[int, Field(ge=1, le=65_535)] | None = None
    tls: bool = True
    ca_file: ConfigPath | None = None
    certificate_file: ConfigPath | None = None
    key_file: ConfigPath | None = None
    username: _Name | None = None
    password_file: ConfigPath | None = None
    site: _Name | None = None
    topic_prefix: _Name = "edgemon"
    client_id: _Name | None = None
    protocol: Literal["5", "3.1.1"] = "5"
    keepalive_seconds: Annotated[int, Field(ge=1, le=65_535)] = 60
    retry_seconds: Annotated[float, Field(gt=0, le=3600)] = 5.0

    @property
    def port_in_use(self) -> int:
        return self.port or (8883 if self.tls else 1883)

    @property
    def address(self) -> str:
        return f"{self.host}, port {self.port_in_use}"

    @field_validator("host")
    @classmethod
    def _bare_host(cls, host: str) -> str:
        if not re.fullmatch(r"[\w.-]+|[0-9A-Fa-f]*:[0-9A-Fa-f]*:[\w:.%]*", host):
            raise ValueError("must be a name or an IP address alone, as the port and TLS have keys of their own")
        return host

    @field_validator("site", "topic_prefix")
    @classmethod
    def _fits_a_topic(cls, value: str, info: ValidationInfo) -> str:
        if info.field_name == "site" and re.search("[/+#]", value):
            raise ValueError("must be one level of a topic, without /, + or #")
        if re.search(r"[+#]|^\$|/$", value):
            raise ValueError("must fit a topic: no + or #, no $ at its start and no / at its end")
        return value

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.password_file and not self.username:
            raise ValueError("password_file needs a username")
        if self.key_file and not self.certificate_file:
            raise ValueError("key_file needs a certificate_file")
        if (self.ca_file or self.certificate_file) and not self.tls:
            raise ValueError("certificates are not used with tls = false")
        return self


class MetricsConfig(StrictModel):
    file: ConfigPath | None = None
    interval_seconds: Annotated[float, Field(ge=1, le=86_400)] = 60.0

    @field_validator("file")
    @classmethod
    def _collected(cls, file: Path) -> Path:
        if file.suffix != ".prom":
            raise ValueError("must end in .prom, or node_exporter does not read it")
        return file


class DaemonConfig(StrictModel):
    record_timeout_seconds: Annotated[float, Field(gt=0, le=604_800)] = 3600.0
    max_attempts: Annotated[int, Field(ge=1, le=100)] = 3
    retry_seconds: Annotated[float, Field(ge=0, le=3600)] = 5.0
    daily_time_utc: Annotated[str, Field(pattern=r"^([01][0-9]|2[0-3]):[0-5][0-9](:[0-5][0-9])?$")] = "03:30"
    log_level: Literal["debug", "info", "warning", "error"] = "info"


class Config(StrictModel):
    input: InputConfig
    storage: StorageConfig
    identification: Settings = Settings()
    tracking: TrackingConfig = TrackingConfig()
    environment: EnvironmentConfig = EnvironmentConfig()
    baseline: BaselineConfig = BaselineConfig()
    shock: ShockConfig = ShockConfig()
    notifications: NotificationsConfig = NotificationsConfig()
    report: ReportConfig = ReportConfig()
    mqtt: MqttConfig = MqttConfig()
    metrics: MetricsConfig = MetricsConfig()
    daemon: DaemonConfig = DaemonConfig()

    @property
    def site(self) -> str:
        """The bridge's name in notifications and in the report."""
        return self.notifications.site or self.mqtt.site or socket.gethostname()

    @property
    def feed_site(self) -> str:
        """The bridge's name in MQTT topics and in the labels of metrics."""
        return self.mqtt.site or re.sub(r"[^\w.-]+", "-", self.site).strip("-") or "bridge"

    @property
    def report_folder(self) -> Path:
        return self.report.directory or self.storage.database.parent / "report"

    @property
    def inbox(self) -> InputConfig:
        """`input`, which also ignores the file of readings if the logger writes that beside its records."""
        file, folder = self.environment.file, self.input.directory
        if file is None or not file.is_relative_to(folder):
            return self.input
        return self.input.model_copy(
            update={"ignore": [*self.input.ignore, glob.escape(str(file.relative_to(folder)))]}
        )

    @model_validator(mode="after")
    def _distinct_paths(self) -> Self:
        if self.storage.database == self.input.directory:
            raise ValueError("storage.database must be a file, not the folder in input.directory")
        return self


def load_config(path: Path, defaults: Mapping[str, Mapping[str, Any]] | None = None) -> Config:
    """Read and check a config file. `defaults` fill in keys, by table, that a command does not need."""
    try:
        tables = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(f"{path}: not valid TOML: {error}") from None
    except ValueError as error:
        raise ConfigError(f"config file {path}: {error}") from None
    # An absent table is read as an empty one, so that the error names the key that is missing.
    for table, keys in {"input": {}, "storage": {}, **(defaults or {})}.items():
        if isinstance(tables.setdefault(table, {}), dict):
            tables[table] = {**keys, **tables[table]}
    try:
        return Config.model_validate(tables, context=path.absolute().parent)
    except ValidationError as error:
        raise ConfigError(f"{path}: {describe_errors(error, Config)}") from None
