"""The ledger, results, references and tracks, and the public views."""

from typing import Any

from alembic import op
from sqlalchemy import (
    JSON,
    Column,
    Float,
    ForeignKey,
    Integer,
    LargeBinary,
    PrimaryKeyConstraint,
    Text,
    UniqueConstraint,
)

revision = "0001"
down_revision = None

_VIEWS = {
    "record_log": """
        SELECT r.file, r.start_utc, r.status, r.reason, r.start_source, r.duration_s, r.finished_utc,
               CASE r.status WHEN 'done' THEN (SELECT count(*) FROM modes WHERE record_id = r.id) END AS modes_found,
               CASE r.status WHEN 'done' THEN (SELECT count(*) FROM tracks WHERE record_id = r.id) END AS modes_tracked,
               r.id AS record_id
        FROM records r""",
    "record_details": """
        SELECT r.file, r.start_utc, a.format, c.names AS channels, a.excluded_channels, a.tones_hz, a.samples,
               a.sample_rate_hz, a.analysis_rate_hz, a.version, a.settings, a.pole_counts, a.timings_s, a.notes,
               r.id AS record_id
        FROM records r JOIN analyses a ON a.record_id = r.id JOIN channel_sets c ON c.id = a.channel_set_id""",
    "identified_modes": """
        SELECT r.file, r.start_utc, m.frequency_hz, m.damping_ratio, m.frequency_std_hz, m.damping_std, m.support,
               m.id AS mode_id, r.id AS record_id
        FROM modes m JOIN records r ON r.id = m.record_id""",
    "mode_shapes": """
        SELECT s.mode_id, c.names AS channels, s.shape
        FROM shapes s JOIN modes m ON m.id = s.mode_id JOIN analyses a ON a.record_id = m.record_id
             JOIN channel_sets c ON c.id = a.channel_set_id""",
    "tracked_modes": """
        SELECT r.file, r.start_utc, f.name AS mode, m.frequency_hz, m.damping_ratio, t.mac, t.method,
               m.frequency_std_hz, m.damping_std, m.id AS mode_id, r.id AS record_id
        FROM tracks t JOIN reference_modes f ON f.id = t.reference_id JOIN modes m ON m.id = t.mode_id
             JOIN records r ON r.id = t.record_id""",
    "success_ratios": """
        SELECT mode, reference_frequency_hz, 1.0 * records_tracked / max(records_done, 1) AS success_ratio,
               records_tracked, records_done
        FROM (SELECT f.name AS mode, f.frequency_hz AS reference_frequency_hz,
                     (SELECT count(*) FROM tracks WHERE reference_id = f.id) AS records_tracked,
                     (SELECT count(*) FROM records WHERE status = 'done') AS records_done
              FROM reference_modes f WHERE f.retired_utc IS NULL)
        ORDER BY reference_frequency_hz""",
}


def _required(name: str, kind: Any) -> Column[Any]:
    return Column(name, kind, nullable=False)


def _link(table: str, name: str, target: str, nullable: bool = False) -> Column[int]:
    return Column(name, Integer, ForeignKey(f"{target}.id", name=f"fk_{table}_{name}"), nullable=nullable)


def upgrade() -> None:
    for table, column in (("channel_sets", "names"), ("setups", "description")):
        op.create_table(
            table,
            _required("id", Integer),
            _required(column, Text),
            PrimaryKeyConstraint("id", name=f"pk_{table}"),
            UniqueConstraint(column, name=f"uq_{table}_{column}"),
        )
    op.create_table(
        "records",
        _required("id", Integer),
        _required("path", LargeBinary),
        _required("file", Text),
        Column("size_bytes", Integer),
        _required("modified_ns", Integer),
        _required("status", Text),
        Column("reason", Text),
        _required("start_utc", Text),
        _required("start_source", Text),
        Column("duration_s", Float),
        _required("queued_utc", Text),
        Column("finished_utc", Text),
        _link("records", "setup_id", "setups", nullable=True),
        PrimaryKeyConstraint("id", name="pk_records"),
    )
    op.create_index("ix_records_path", "records", ["path"])
    op.create_index("ix_records_status_start", "records", ["status", "start_utc"])
    op.create_table(
        "analyses",
        _link("analyses", "record_id", "records"),
        _required("format", Text),
        _link("analyses", "channel_set_id", "channel_sets"),
        _required("samples", Integer),
        _required("sample_rate_hz", Float),
        _required("analysis_rate_hz", Float),
        _required("version", Text),
        *(
            _required(name, JSON)
            for name in ("excluded_channels", "tones_hz", "settings", "pole_counts", "timings_s", "notes")
        ),
        PrimaryKeyConstraint("record_id", name="pk_analyses"),
    )
    op.create_table(
        "modes",
        _required("id", Integer),
        _link("modes", "record_id", "records"),
        _required("frequency_hz", Float),
        _required("damping_ratio", Float),
        Column("frequency_std_hz", Float),
        Column("damping_std", Float),
        _required("support", Float),
        PrimaryKeyConstraint("id", name="pk_modes"),
    )
    op.create_index("ix_modes_record", "modes", ["record_id"])
    op.create_table(
        "shapes",
        _link("shapes", "mode_id", "modes"),
        _required("shape", LargeBinary),
        PrimaryKeyConstraint("mode_id", name="pk_shapes"),
    )
    op.create_table(
        "reference_modes",
        _required("id", Integer),
        _required("name", Text),
        _required("frequency_hz", Float),
        _link("reference_modes", "channel_set_id", "channel_sets"),
        _required("shape", LargeBinary),
        _required("source", Text),
        _required("created_utc", Text),
        Column("retired_utc", Text),
        PrimaryKeyConstraint("id", name="pk_reference_modes"),
    )
    op.create_table(
        "tracks",
        _link("tracks", "reference_id", "reference_modes"),
        _link("tracks", "record_id", "records"),
        _link("tracks", "mode_id", "modes"),
        Column("mac", Float),
        _required("method", Text),
        PrimaryKeyConstraint("reference_id", "record_id", name="pk_tracks"),
        UniqueConstraint("mode_id", name="uq_tracks_mode_id"),
    )
    op.create_index("ix_tracks_record", "tracks", ["record_id"])
    for name, query in _VIEWS.items():
        op.execute(f"CREATE VIEW {name} AS {query}")
