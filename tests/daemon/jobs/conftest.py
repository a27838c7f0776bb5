import logging
from contextlib import ExitStack

import pytest

from edgemon.config import load_config
from edgemon.intake.context import JobContext
from edgemon.intake.troubles import Troubles
from edgemon.store.sqlite.database import open_for_daemon


@pytest.fixture
def new_context(site, caplog):
    """Makes what a job of the daemon needs, in this process and from the site's present config."""
    caplog.set_level(logging.INFO, "edgemon")
    with ExitStack() as held:

        def new_context(once=False):
            held.close()
            config = load_config(site.config)
            return JobContext(config, held.enter_context(open_for_daemon(config.storage)), Troubles(), once)

        yield new_context
