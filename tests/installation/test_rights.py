"""Commands that root runs on another user's site. Each needs a process, as it changes its user for good."""

import os
import re

import pytest

from tests.helpers import ROOT

pytestmark = pytest.mark.skipif(os.geteuid() != 0, reason="needs root")
OWNER = 54321


def owners(folder):
    return {(path.lstat().st_uid, path.lstat().st_gid) for path in folder.rglob("*")}


def test_root_leaves_only_the_owners_files_and_can_use_its_own_folders(site):
    data, private = site.folder / "data", site.folder / "private"
    data.mkdir()
    os.chown(data, OWNER, OWNER)
    private.mkdir(mode=0o700)
    site.configure(storage={"database": "data/new/edgemon.db"})
    site.config.chmod(0o600)
    site.drop("a.npy").chmod(0o600)
    (private / "weather.csv").write_text("time,temperature_c\n2023-03-27T14:00,12.5\n")

    assert site.process("import", "environment", private / "weather.csv", umask=0).returncode == 0
    assert "3 modes found" in site.run_once()  # by a child, which must be able to read Python and the record
    for command, out in (("export", private / "modes.csv"), ("backup", private / "a.db"), ("report", data / "pages")):
        finished = site.process(command, "--out", out)
        assert (finished.returncode, out.stat().st_size > 0) == (0, True), finished.stderr
    assert owners(data) == {(OWNER, OWNER)}
    assert not any(path.stat().st_mode & 0o022 for path in data.rglob("*"))

    # A link that the owner has put among the data does not lend it root's right to write.
    (data / "new/link.csv").symlink_to(private / "weather.csv")
    assert "Permission denied" in site.process("export", "--out", data / "new/link.csv").stderr


def test_a_site_that_root_owns_leaves_the_process_as_it_is(site):
    def state():
        with open("/proc/thread-self/status") as status:  # noqa: PTH123
            return re.findall(r"(?m)^(?:Uid|Gid|Groups|Umask|Cap).*", status.read()), dict(os.environ)

    before = state()
    assert site.command("check").returncode == 0
    assert state() == before


def test_no_command_of_a_site_loads_its_config_without_acting_as_the_owner():
    commands = [path for path in (ROOT / "edgemon/cli").glob("*.py") if path.name != "options.py"]
    takes_a_site = r'add_(config|actions)\(parser|"--config", type=Path, action="append"'
    of_a_site = {path.name for path in commands if re.search(takes_a_site, path.read_text())}
    assert of_a_site - {"prepare.py"} == {path.name for path in commands if "load_site" in path.read_text()}
