"""Attempts at a record, and what tells records apart by their content."""

from alembic import op
from sqlalchemy import Boolean, Column, Integer, LargeBinary

revision = "0002"
down_revision = "0001"

_VIEWS = {
    "record_log": """
        SELECT r.file, r.start_utc, r.status, r.reason, r.start_source, r.duration_s, r.finished_utc,
               CASE r.status WHEN 'done' THEN (SELECT count(*) FROM modes WHERE record_id = r.id) END AS modes_found,
               CASE r.status WHEN 'done' THEN (SELECT count(*) FROM tracks WHERE record_id = r.id) END AS modes_tracked,
               r.id AS record_id, r.failed_attempts
        FROM records r WHERE r.status != 'duplicate'""",
    "duplicate_files": "SELECT file, reason, finished_utc FROM records WHERE status = 'duplicate'",
}


def upgrade() -> None:
    for name in ("failed_attempts", "interruptions"):
        op.add_column("records", Column(name, Integer, nullable=False, server_default="0"))
    op.add_column("records", Column("asked_again", Boolean, nullable=False, server_default="0"))
    for name in ("content_hash", "opening_hash"):
        op.add_column("records", Column(name, LargeBinary))
        op.create_index(f"ix_records_{name}", "records", [name])
    op.create_index("ix_records_start", "records", ["start_utc"])
    op.execute("DROP VIEW record_log")
    for name, query in _VIEWS.items():
        op.execute(f"CREATE VIEW {name} AS {query}")
