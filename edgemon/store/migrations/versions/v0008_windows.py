"""Records that are windows of the clock, and the pieces of files that they are put together from."""

from alembic import op
from sqlalchemy import (
    Boolean,
    Column,
    Float,
    ForeignKey,
    Integer,
    LargeBinary,
    PrimaryKeyConstraint,
    Text,
    UniqueConstraint,
)

revision = "0008"
down_revision = "0007"

VIEWS = {
    "record_files": """
        SELECT r.file AS record, r.start_utc, coalesce(w.file, r.file) AS file,
               CASE WHEN w.file IS NULL THEN r.reason ELSE w.fault END AS fault, r.id AS record_id
        FROM records r LEFT JOIN window_files w ON w.record_id = r.id
        WHERE r.status IN ('done', 'failed') AND (r.window_from_s IS NULL OR w.file IS NOT NULL)""",
}


def upgrade() -> None:
    op.add_column("records", Column("window_from_s", Integer))
    op.add_column("records", Column("window_until_s", Integer))
    op.add_column("records", Column("channel_seconds", Float))
    op.add_column("records", Column("to_be_replaced", Boolean, nullable=False, server_default="0"))
    op.create_table(
        "surveyed_files",
        Column("id", Integer, nullable=False),
        Column("path", LargeBinary, nullable=False),
        *(Column(name, Integer, nullable=False) for name in ("size_bytes", "modified_ns", "options_digest")),
        Column("fingerprint", LargeBinary, nullable=False),
        Column("opening_hash", LargeBinary),
        *(Column(name, Text, nullable=False) for name in ("format", "start_source")),
        Column("resolution_s", Float, nullable=False),
        Column("is_provisional", Boolean, nullable=False),
        PrimaryKeyConstraint("id", name="pk_surveyed_files"),
        UniqueConstraint("path", name="uq_surveyed_files_path"),
    )
    op.create_index("ix_surveyed_files_fingerprint", "surveyed_files", ["fingerprint"])
    op.create_table(
        "pieces",
        Column("id", Integer, nullable=False),
        Column(
            "file_id",
            Integer,
            ForeignKey("surveyed_files.id", name="fk_pieces_file_id", ondelete="CASCADE"),
            nullable=False,
        ),
        *(Column(name, Float, nullable=False) for name in ("start_s", "duration_s", "rate_hz")),
        Column(
            "channel_set_id", Integer, ForeignKey("channel_sets.id", name="fk_pieces_channel_set_id"), nullable=False
        ),
        Column("unit", Text),
        Column("excerpt", Text, nullable=False),
        PrimaryKeyConstraint("id", name="pk_pieces"),
    )
    for name, column in {"file": "file_id", "start": "start_s", "duration": "duration_s"}.items():
        op.create_index(f"ix_pieces_{name}", "pieces", [column])
    op.create_table(
        "open_windows",
        *(Column(name, Integer, nullable=False, autoincrement=False) for name in ("from_s", "until_s")),
        Column("changed_s", Float, nullable=False),
        *(Column(name, Boolean, nullable=False) for name in ("is_rewritten", "asked_again")),
        PrimaryKeyConstraint("from_s", "until_s", name="pk_open_windows"),
    )
    op.create_table(
        "window_files",
        Column(
            "record_id",
            Integer,
            ForeignKey("records.id", name="fk_window_files_record_id", ondelete="CASCADE"),
            nullable=False,
        ),
        Column("file", Text, nullable=False),
        Column("fault", Text),
        PrimaryKeyConstraint("record_id", "file", name="pk_window_files"),
        sqlite_with_rowid=False,
    )
    for name, query in VIEWS.items():
        op.execute(f"CREATE VIEW {name} AS {query}")
