"""Learnt references, guided and imported modes, the environment, baselines, verdicts, alarms and the outbox."""

from typing import Any

from alembic import op
from sqlalchemy import JSON, Boolean, Column, Float, ForeignKey, Integer, PrimaryKeyConstraint, Text, text

revision = "0003"
down_revision = "0002"

_CHANGED_VIEWS = {
    "record_log": """
        SELECT r.file, r.start_utc, r.status, r.reason, r.start_source, r.duration_s, r.finished_utc,
               CASE r.status WHEN 'done' THEN (SELECT count(*) FROM modes WHERE record_id = r.id AND method = 'blind')
               END AS modes_found,
               CASE r.status WHEN 'done' THEN (SELECT count(*) FROM tracks WHERE record_id = r.id) END AS modes_tracked,
               r.id AS record_id, r.failed_attempts
        FROM records r WHERE r.status NOT IN ('duplicate', 'imported')""",
    "identified_modes": """
        SELECT r.file, r.start_utc, m.frequency_hz, m.damping_ratio, m.frequency_std_hz, m.damping_std, m.support,
               m.id AS mode_id, r.id AS record_id
        FROM modes m JOIN records r ON r.id = m.record_id WHERE m.method = 'blind'""",
    "tracked_modes": """
        SELECT r.file, r.start_utc, f.name AS mode, m.frequency_hz,
               CASE WHEN t.method != 'imported' THEN m.damping_ratio END AS damping_ratio, t.mac, t.method,
               m.frequency_std_hz, m.damping_std, m.id AS mode_id, r.id AS record_id
        FROM tracks t JOIN reference_modes f ON f.id = t.reference_id JOIN modes m ON m.id = t.mode_id
             JOIN records r ON r.id = t.record_id""",
    # A mode that is known only from imported frequencies is counted among those.
    "success_ratios": """
        SELECT mode, reference_frequency_hz, 1.0 * records_tracked / max(records_done, 1) AS success_ratio,
               records_tracked, records_done
        FROM (SELECT f.name AS mode, f.frequency_hz AS reference_frequency_hz,
                     (SELECT count(*) FROM tracks WHERE reference_id = f.id) - (length(f.shape) > 0)
                         * (SELECT count(*) FROM tracks WHERE reference_id = f.id AND method = 'imported')
                         AS records_tracked,
                     CASE WHEN length(f.shape) THEN (SELECT count(*) FROM records WHERE status = 'done')
                          ELSE (SELECT count(*) FROM records WHERE status = 'imported') END AS records_done
              FROM reference_modes f WHERE f.state = 'active' LIMIT -1)
        ORDER BY reference_frequency_hz""",
}
_NEW_VIEWS = {
    "health": """
        SELECT r.start_utc, v.score, v.threshold, v.in_alarm, v.outside_conditions, v.model, v.moved, r.file,
               r.id AS record_id
        FROM records r JOIN verdicts v ON v.record_id = r.id""",
    "alarm_log": """
        SELECT id AS alarm_id, kind, subject, start_utc, end_utc, message, raised_utc, acknowledged_utc, note
        FROM alarms""",
    "environment_log": "SELECT time_utc, quantity, value FROM environment",
    "reference_history": "SELECT changed_utc, name AS mode, action, detail FROM reference_changes",
}


def _table(name: str, key: tuple[str, ...], *columns: Column[Any], **options: Any) -> None:
    op.create_table(name, *columns, PrimaryKeyConstraint(*key, name=f"pk_{name}"), **options)


def _required(kind: Any, *names: str) -> list[Column[Any]]:
    return [Column(name, kind, nullable=False) for name in names]


def upgrade() -> None:
    for name in _CHANGED_VIEWS:
        op.execute(f"DROP VIEW {name}")
    op.add_column("modes", Column("method", Text, nullable=False, server_default="blind"))
    op.add_column("modes", Column("guide_id", Integer))
    op.add_column("reference_modes", Column("damping_ratio", Float))
    op.add_column("reference_modes", Column("state", Text, nullable=False, server_default="active"))
    op.add_column("reference_modes", Column("learnt", Boolean, nullable=False, server_default="0"))
    op.add_column("reference_modes", Column("finds", Integer, nullable=False, server_default="1"))
    op.execute("UPDATE reference_modes SET state = 'replaced' WHERE retired_utc IS NOT NULL")
    op.execute("UPDATE reference_modes SET learnt = 1 WHERE source LIKE 'record %'")
    op.create_index("ix_tracks_imported", "tracks", ["reference_id"], sqlite_where=text("method = 'imported'"))

    _table(
        "reference_changes",
        ("id",),
        *_required(Integer, "id"),
        *_required(Text, "changed_utc", "name", "action", "detail"),
    )
    _table(
        "environment",
        ("quantity", "time_utc"),
        *_required(Text, "quantity", "time_utc"),
        *_required(Float, "value"),
        sqlite_with_rowid=False,
    )
    _table(
        "baselines",
        ("id",),
        *_required(Integer, "id", "records"),
        *_required(Text, "created_utc", "from_utc", "until_utc", "model"),
        *_required(JSON, "reference_ids"),
    )
    _table(
        "verdicts",
        ("record_id",),
        Column("record_id", Integer, ForeignKey("records.id", name="fk_verdicts_record_id"), nullable=False),
        *_required(Float, "score", "threshold"),
        *_required(Integer, "in_alarm", "outside_conditions"),
        *_required(Text, "model"),
        Column("moved", Text),
    )
    _table(
        "alarms",
        ("id",),
        *_required(Integer, "id"),
        *_required(Text, "kind", "subject", "start_utc", "message", "raised_utc"),
        *(Column(name, Text) for name in ("end_utc", "acknowledged_utc", "note")),
    )
    _table(
        "outbox",
        ("id",),
        *_required(Integer, "id"),
        *_required(Text, "created_utc", "title", "body"),
        *_required(JSON, "delivered_to"),
        Column("sent_utc", Text),
    )
    for name, query in (_CHANGED_VIEWS | _NEW_VIEWS).items():
        op.execute(f"CREATE VIEW {name} AS {query}")
