"""The stabilization diagrams of recent records, and the fleet's messages in the outbox."""

from alembic import op
from sqlalchemy import Column, ForeignKey, Integer, LargeBinary, PrimaryKeyConstraint

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "diagrams",
        Column("record_id", Integer, ForeignKey("records.id", name="fk_diagrams_record_id"), nullable=False),
        Column("content", LargeBinary, nullable=False),
        PrimaryKeyConstraint("record_id", name="pk_diagrams"),
    )
    op.add_column("outbox", Column("sequence", Integer))
    op.create_index("ix_outbox_sequence", "outbox", ["sequence"])
