"""The format version of a database, and migration to the current one."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, inspect

from edgemon.errors import StoreError

MIGRATIONS = Path(__file__).with_name("migrations")


def is_current(connection: Connection, path: Path) -> bool:
    """Whether no migration is due. Refuses a database that this version must not touch."""
    revision = MigrationContext.configure(connection).get_current_revision()
    scripts = ScriptDirectory(MIGRATIONS)
    if revision is None and inspect(connection).get_table_names():
        raise StoreError(f"{path} is not an edgemon database; set storage.database to another file")
    if revision is not None and revision not in {script.revision for script in scripts.walk_revisions()}:
        raise StoreError(f"database {path} was written by a newer edgemon (format {revision}); upgrade edgemon")
    return revision == scripts.get_current_head()


def upgrade(connection: Connection, path: Path) -> None:
    """Run every migration that is due, inside the caller's transaction."""
    if not is_current(connection, path):
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
        command.upgrade(config, "head")
