"""A baseline and verdicts for shapes, corrections of sensors, places of damage, and references that were joined."""

from alembic import op
from sqlalchemy import JSON, Column, Float, ForeignKey, Integer, LargeBinary, PrimaryKeyConstraint, Text

revision = "0007"
down_revision = "0006"

VIEWS = {
    "health": """
        SELECT r.start_utc, v.score, v.threshold, v.in_alarm, v.outside_conditions, v.model, v.moved, r.file,
               r.id AS record_id, v.level, v.shape_score
        FROM records r JOIN verdicts v ON v.record_id = r.id""",
    "sensor_corrections": """
        SELECT c.id AS correction_id, c.channel, c.kind, c.reads, c.from_utc,
               (SELECT min(n.from_utc) FROM corrections n
                WHERE lower(n.channel) = lower(c.channel) AND n.withdrawn_utc IS NULL AND c.withdrawn_utc IS NULL
                      AND (n.from_utc, n.id) > (c.from_utc, c.id)) AS until_utc,
               c.source, c.created_utc, c.withdrawn_utc
        FROM corrections c""",
    "damage_locations": """
        SELECT p.alarm_id, e.key + 1 AS rank, json_extract(e.value, '$.kind') AS kind,
               json_extract(e.value, '$.point_m[0]') AS x, json_extract(e.value, '$.point_m[1]') AS y,
               json_extract(e.value, '$.point_m[2]') AS z, json_extract(e.value, '$.channels') AS channels,
               json_extract(e.value, '$.score') AS score, json_extract(e.value, '$.line') AS line,
               json_extract(e.value, '$.from_m') AS from_m, json_extract(e.value, '$.to_m') AS to_m,
               json_extract(e.value, '$.probability') AS probability, json_extract(e.value, '$.size') AS size,
               json_extract(p.content, '$.outcome') AS outcome
        FROM placements p, json_each(p.content, '$.places') e""",
}


def upgrade() -> None:
    op.add_column("verdicts", Column("shape_score", Float))
    op.add_column("verdicts", Column("shape_state", Text))
    op.add_column("verdicts", Column("shape_profile", LargeBinary))
    op.add_column("reference_modes", Column("joined_to", Integer))
    op.add_column("reference_modes", Column("joined_from_utc", Text))
    op.add_column("alarms", Column("cause", Text, nullable=False, server_default=""))
    op.execute("UPDATE alarms SET cause = 'thermometer' WHERE kind = 'sensor' AND message LIKE 'thermometer %'")
    op.create_table(
        "shape_baselines",
        Column("id", Integer, nullable=False),
        Column("channels", JSON, nullable=False),
        Column("model", LargeBinary),
        PrimaryKeyConstraint("id", name="pk_shape_baselines"),
    )
    op.create_table(
        "geometries",
        Column("id", Integer, nullable=False),
        Column("content", Text, nullable=False),
        PrimaryKeyConstraint("id", name="pk_geometries"),
    )
    op.create_table(
        "corrections",
        Column("id", Integer, nullable=False),
        *(Column(name, Text, nullable=False) for name in ("channel", "from_utc", "kind", "source", "created_utc")),
        Column("reads", JSON, nullable=False),
        Column("withdrawn_utc", Text),
        PrimaryKeyConstraint("id", name="pk_corrections"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "placements",
        Column("alarm_id", Integer, ForeignKey("alarms.id", name="fk_placements_alarm_id"), nullable=False),
        Column("basis", Text, nullable=False),
        Column("content", Text, nullable=False),
        PrimaryKeyConstraint("alarm_id", name="pk_placements"),
    )
    op.execute("DROP VIEW health")
    for name, query in VIEWS.items():
        op.execute(f"CREATE VIEW {name} AS {query}")
