import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from hypothesis import settings

from tests import decks
from tests.broker import Mosquitto
from tests.helpers import Site

collect_ignore = ["vm"]  # unless it is named, as by `make test-vm`

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=30)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def pool():
    with ThreadPoolExecutor(2) as executor:
        yield executor


@pytest.fixture
def site(tmp_path):
    site = Site(tmp_path)
    yield site
    site.kill()


@pytest.fixture
def broker(tmp_path):
    broker = Mosquitto(tmp_path / "broker")
    yield broker
    broker.close()


@pytest.fixture
def open_folder():
    """Unlike `tmp_path`, other users can enter it."""
    with tempfile.TemporaryDirectory(prefix="edgemon-test-") as name:
        Path(name).chmod(0o755)
        yield Path(name).resolve()


@pytest.fixture(scope="session")
def healthy_deck(tmp_path_factory):
    """The database of `decks.HEALTHY` records, with their baseline."""
    site = decks.deck_site(Site(tmp_path_factory.mktemp("deck")))
    decks.deliver(site, range(decks.HEALTHY))
    return site.database


@pytest.fixture
def deck(site, healthy_deck):
    """A site that has monitored the sound deck of `decks.py`, and knows its geometry."""
    shutil.copy(healthy_deck, site.database)
    return decks.deck_site(site)
