"""The tables as they are today. Only migrations create or change them; the views are the public interface.

To change one, edit it here and add a file to `migrations/versions`, where `v0003_...` has the revision `0003`; a test
compares the two. Views are defined only in the migrations, and described in `docs/database.md`. A migration runs with
foreign keys off. Before it rebuilds a table it must drop the views, and afterwards create them again.

Times are text in UTC, because SQLAlchemy's DateTime drops an offset without converting it.
"""

from sqlalchemy import (
    JSON,
    Boolean,
    Column,
    Float,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    text,
)

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
    }
)

# Shared by many records, so stored once.
channel_sets = Table(
    "channel_sets",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("names", Text, nullable=False, unique=True),  # JSON list
)

setups = Table(
    "setups",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("description", Text, nullable=False, unique=True),  # JSON: version, and the settings asked for
)

# The ledger and the queue: a row for each version of a file that has settled, and for each window that is due.
records = Table(
    "records",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("path", LargeBinary, nullable=False),  # relative to the inbox, as the file system spells it
    Column("file", Text, nullable=False),  # the same, for people
    Column("size_bytes", Integer),  # NULL once the file has vanished, so that it is taken if it returns
    Column("modified_ns", Integer, nullable=False),
    Column("status", Text, nullable=False),
    Column("reason", Text),
    Column("start_utc", Text, nullable=False),
    Column("start_source", Text, nullable=False),
    Column("duration_s", Float),
    Column("queued_utc", Text, nullable=False),
    Column("finished_utc", Text),
    Column("setup_id", ForeignKey("setups.id")),
    Column("failed_attempts", Integer, nullable=False, server_default="0"),
    Column("interruptions", Integer, nullable=False, server_default="0"),
    Column("asked_again", Boolean, nullable=False, server_default="0"),  # by `edgemon retry`, for a record that is done
    Column("content_hash", LargeBinary),  # of the file's bytes
    Column("opening_hash", LargeBinary),  # of its first samples
    # For a window, which has a name of its own as its path: its ends in Unix time, and the amount of its data.
    *(Column(name, Integer) for name in ("window_from_s", "window_until_s")),
    Column("channel_seconds", Float),
    Column("to_be_replaced", Boolean, nullable=False, server_default="0"),  # by the windows that cover it
    Index("ix_records_content_hash", "content_hash"),
    Index("ix_records_opening_hash", "opening_hash"),
    Index("ix_records_start", "start_utc"),
    Index("ix_records_path", "path"),
    Index("ix_records_status_start", "status", "start_utc"),
)

# With windows, a file leaves the ledger for this table once it has been surveyed, and stays while it is in the inbox.
surveyed_files = Table(
    "surveyed_files",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("path", LargeBinary, nullable=False, unique=True),
    *(Column(name, Integer, nullable=False) for name in ("size_bytes", "modified_ns", "options_digest")),
    Column("fingerprint", LargeBinary, nullable=False),
    Column("opening_hash", LargeBinary),
    *(Column(name, Text, nullable=False) for name in ("format", "start_source")),
    Column("resolution_s", Float, nullable=False),
    Column("is_provisional", Boolean, nullable=False),
    Index("ix_surveyed_files_fingerprint", "fingerprint"),
)

pieces = Table(
    "pieces",
    metadata,
    Column("id", Integer, primary_key=True),  # rises in the order of the file
    Column("file_id", ForeignKey("surveyed_files.id", ondelete="CASCADE"), nullable=False),
    *(Column(name, Float, nullable=False) for name in ("start_s", "duration_s", "rate_hz")),
    Column("channel_set_id", ForeignKey("channel_sets.id"), nullable=False),
    Column("unit", Text),
    Column("excerpt", Text, nullable=False),  # JSON
    Index("ix_pieces_file", "file_id"),
    Index("ix_pieces_start", "start_s"),
    Index("ix_pieces_duration", "duration_s"),
)

# Those that have gained a piece since they were last queued. All times are Unix times.
open_windows = Table(
    "open_windows",
    metadata,
    *(Column(name, Integer, primary_key=True, autoincrement=False) for name in ("from_s", "until_s")),
    Column("changed_s", Float, nullable=False),
    *(Column(name, Boolean, nullable=False) for name in ("is_rewritten", "asked_again")),
)

window_files = Table(
    "window_files",
    metadata,
    Column("record_id", ForeignKey("records.id", ondelete="CASCADE"), primary_key=True),
    Column("file", Text, primary_key=True),
    Column("fault", Text),
    sqlite_with_rowid=False,
)

analyses = Table(
    "analyses",
    metadata,
    Column("record_id", ForeignKey("records.id"), primary_key=True),
    Column("format", Text, nullable=False),
    Column("channel_set_id", ForeignKey("channel_sets.id"), nullable=False),
    Column("samples", Integer, nullable=False),
    Column("sample_rate_hz", Float, nullable=False),
    Column("analysis_rate_hz", Float, nullable=False),
    Column("version", Text, nullable=False),
    Column("excluded_channels", JSON, nullable=False),
    Column("tones_hz", JSON, nullable=False),
    Column("settings", JSON, nullable=False),
    Column("pole_counts", JSON, nullable=False),
    Column("timings_s", JSON, nullable=False),
    Column("notes", JSON, nullable=False),
    # These three are NULL in the rows of formats before 0005.
    Column("band_hz", JSON),
    Column("forced_s", Float),
    Column("clock_offsets_s", JSON),
)

levels = Table(
    "levels",
    metadata,
    Column("record_id", ForeignKey("records.id"), primary_key=True),
    Column("unit", Text),
    *(Column(name, Float, nullable=False) for name in ("median_rms", "highest_peak")),  # over the channels
    Column("is_shock", Boolean, nullable=False, server_default="0"),
    Column("channels", Text, nullable=False),  # JSON: [RMS, peak, background] or null, for each of the record's
)

# Of the latest records only.
diagrams = Table(
    "diagrams",
    metadata,
    Column("record_id", ForeignKey("records.id"), primary_key=True),
    Column("content", LargeBinary, nullable=False),
)

modes = Table(
    "modes",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("record_id", ForeignKey("records.id"), nullable=False),
    Column("frequency_hz", Float, nullable=False),
    Column("damping_ratio", Float, nullable=False),
    Column("frequency_std_hz", Float),
    Column("damping_std", Float),
    Column("support", Float, nullable=False),
    Column("method", Text, nullable=False, server_default="blind"),  # or guided; or imported, with only a frequency
    Column("guide_id", Integer),  # the reference that guided it
    Column("firm", Boolean),  # this and the next are NULL if imported, and in the rows of formats before 0005
    Column("mpc", Float),
    Index("ix_modes_record", "record_id"),
)

# Apart from `modes`, so that a query over years of frequencies does not read the shapes.
shapes = Table(
    "shapes",
    metadata,
    Column("mode_id", ForeignKey("modes.id"), primary_key=True),
    Column("shape", LargeBinary, nullable=False),
)

reference_modes = Table(
    "reference_modes",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("name", Text, nullable=False),
    Column("frequency_hz", Float, nullable=False),
    Column("channel_set_id", ForeignKey("channel_sets.id"), nullable=False),
    Column("shape", LargeBinary, nullable=False),
    Column("source", Text, nullable=False),
    Column("created_utc", Text, nullable=False),
    Column("retired_utc", Text),
    Column("damping_ratio", Float),
    Column("state", Text, nullable=False, server_default="active"),  # or proposed, retired, replaced
    Column("learnt", Boolean, nullable=False, server_default="0"),
    Column("finds", Integer, nullable=False, server_default="1"),
    Column("joined_to", Integer),  # a replaced reference stands for that one, from this time on
    Column("joined_from_utc", Text),
)

tracks = Table(
    "tracks",
    metadata,
    Column("reference_id", ForeignKey("reference_modes.id"), primary_key=True),
    Column("record_id", ForeignKey("records.id"), primary_key=True),
    Column("mode_id", ForeignKey("modes.id"), nullable=False, unique=True),
    Column("mac", Float),
    Column("method", Text, nullable=False),
    Index("ix_tracks_record", "record_id"),
    Index("ix_tracks_imported", "reference_id", sqlite_where=text("method = 'imported'")),
)

reference_changes = Table(
    "reference_changes",
    metadata,
    Column("id", Integer, primary_key=True),
    *(Column(name, Text, nullable=False) for name in ("changed_utc", "name", "action", "detail")),
)

environment = Table(
    "environment",
    metadata,
    Column("quantity", Text, primary_key=True),
    Column("time_utc", Text, primary_key=True),
    Column("value", Float, nullable=False),
    sqlite_with_rowid=False,
)

# The latest row is in force.
baselines = Table(
    "baselines",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("records", Integer, nullable=False),
    *(Column(name, Text, nullable=False) for name in ("created_utc", "from_utc", "until_utc", "model")),
    Column("reference_ids", JSON, nullable=False),  # the model's columns
    Column("first_until_utc", Text),  # for these three, see `baselines.py`
    Column("left_out", JSON, nullable=False, server_default="[]"),
    Column("records_at_check", Integer, nullable=False, server_default="0"),
)

verdicts = Table(
    "verdicts",
    metadata,
    Column("record_id", ForeignKey("records.id"), primary_key=True),
    *(Column(name, Float, nullable=False) for name in ("score", "threshold")),
    *(Column(name, Integer, nullable=False) for name in ("in_alarm", "outside_conditions")),
    Column("model", Text, nullable=False),
    Column("moved", Text),  # JSON: relative changes by mode, for a row that deviates
    Column("level", Text, nullable=False, server_default="normal"),
    Column("in_change", Integer, nullable=False, server_default="0"),  # as `in_alarm`, for the change alarm
    Column("expected_hz", LargeBinary),  # float32, for each of the baseline's modes; NULL in formats before 0006
    Column("state", Text),  # JSON: what it hands on to the next verdict, if anything
    Column("shape_score", Float),  # over its limit
    Column("shape_state", Text),  # as `state`; NULL if there is no baseline for shapes
    Column("shape_profile", LargeBinary),  # once a window: float16, the z of each place of the geometry
)

# One row at most, which belongs to the baseline in force. Without one, the shapes have not been learnt yet.
shape_baselines = Table(
    "shape_baselines",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("channels", JSON, nullable=False),
    Column("model", LargeBinary),  # NULL if the period has too few shapes
)

# One row at most: the geometry table that damage is placed on.
geometries = Table(
    "geometries",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("content", Text, nullable=False),
)

corrections = Table(
    "corrections",
    metadata,
    Column("id", Integer, primary_key=True),
    *(Column(name, Text, nullable=False) for name in ("channel", "from_utc", "kind", "source", "created_utc")),
    Column("reads", JSON, nullable=False),
    Column("withdrawn_utc", Text),
    sqlite_autoincrement=True,  # an id that was listed must never come to mean another
)

alarms = Table(
    "alarms",
    metadata,
    Column("id", Integer, primary_key=True),
    *(Column(name, Text, nullable=False) for name in ("kind", "subject", "start_utc", "message", "raised_utc")),
    *(Column(name, Text) for name in ("end_utc", "acknowledged_utc", "note")),
    Column("cause", Text, nullable=False, server_default=""),  # see `alarms.Cause`
)

placements = Table(
    "placements",
    metadata,
    Column("alarm_id", ForeignKey("alarms.id"), primary_key=True),
    Column("basis", Text, nullable=False),  # names the records that it was found from; empty once it is out of date
    Column("content", Text, nullable=False),  # JSON
)

outbox = Table(
    "outbox",
    metadata,
    Column("id", Integer, primary_key=True),
    *(Column(name, Text, nullable=False) for name in ("created_utc", "title", "body")),
    Column("delivered_to", JSON, nullable=False),  # digests of addresses, and refusals; see `outbox.py`
    Column("sent_utc", Text),
    Column("sequence", Integer),  # NULL for a notification; MQTT messages are numbered, and titled by type
    Index("ix_outbox_sequence", "sequence"),
)
