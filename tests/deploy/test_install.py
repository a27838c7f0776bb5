"""The bundle of `make bundle`, installed below a scratch root."""

import os
import shutil
import subprocess
import sys
import tomllib

import numpy as np
import pytest

from edgemon.installation.unit import read_unit
from tests.helpers import ROOT, small_record

BUNDLE = ROOT / "build/bundle"
NEEDED_MB = 900


def shell(*command, **options):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=500, **options)


def install(root, *arguments, **environment):
    # With no way to an index, pip can only succeed from the folder of wheels.
    offline = {key: value for key, value in os.environ.items() if not key.startswith("PIP_")}
    offline |= {"PIP_CONFIG_FILE": os.devnull, "PIP_INDEX_URL": (root / "no-index").as_uri(), "PIP_NO_COMPILE": "0"}
    offline |= environment
    return shell(BUNDLE / "deploy/install.sh", "--root", root, "--python", sys.executable, *arguments, env=offline)


@pytest.mark.skipif(not BUNDLE.exists(), reason="run `make bundle` first")
@pytest.mark.skipif(not shutil.which("systemd-sysusers"), reason="systemd is not installed")
@pytest.mark.long
def test_install_run_upgrade_and_a_failed_upgrade(tmp_path):
    root = tmp_path / "scratch root"
    config, data, current = root / "etc/edgemon/config.toml", root / "var/lib/edgemon", root / "opt/edgemon/current"
    edgemon = root / "usr/local/bin/edgemon"
    first = install(root)
    assert first.returncode == 0, first.stderr
    assert "edgemon:" in (root / "etc/passwd").read_text()
    assert (root / "etc/systemd/system/multi-user.target.wants/edgemon.service").is_symlink()
    assert config.read_text() == (ROOT / "config.example.toml").read_text()

    settings = config.read_text().replace('"/var/lib', '"../../var/lib').replace("# sample_rate_hz", "sample_rate_hz")
    config.write_text(settings.replace("# settle_seconds = 60", "settle_seconds = 0"))
    np.save(data / "inbox/a.npy", small_record())
    assert "3 modes found" in shell(edgemon, "run", "--once", "--config", config, cwd=tmp_path).stderr

    kept, release = (
        {path: path.read_bytes() for path in (config, data / "edgemon.db", data / "inbox/a.npy")},
        current.resolve(),
    )
    # What a site of the first release may have: wide rights, a path that stops the unit, and RHEL's sudo.
    data.chmod(0o2775)
    (data / "edgemon.db.lock").unlink()
    (data / "edgemon.db.lock").touch()
    drop_ins = root / "etc/systemd/system/edgemon.service.d"
    (drop_ins / "override.conf").write_text("[Service]\nReadWritePaths=/mnt/usb/backups\n")
    (root / "etc/sudoers").write_text("Defaults    secure_path = /sbin:/bin:/usr/sbin:/usr/bin\n")
    assert not (root / "usr/bin").exists()
    second = install(root)
    assert second.returncode == 0, second.stderr
    assert not data.stat().st_mode & 0o022
    assert (data / "edgemon.db.lock").stat().st_uid == data.stat().st_uid
    assert read_unit(root).words("ReadWritePaths") == ["-/mnt"]
    assert (root / "usr/bin/edgemon").samefile(edgemon)
    assert current.resolve() != release
    assert all(path.read_bytes() == content for path, content in kept.items())

    release, broken = current.resolve(), tmp_path / "incomplete"
    broken.mkdir()
    shutil.copy(*BUNDLE.glob("wheels/edgemon-*"), broken)
    third = install(root, "--wheels", broken)
    assert (third.returncode, "nothing was changed" in third.stderr, current.resolve()) == (1, True, release)
    assert len(list(release.parent.iterdir())) == 2

    taken_mb = int(shell("du", "--summarize", "--block-size=1000000", release).stdout.split()[0])
    assert taken_mb < NEEDED_MB

    # With every module and template there, what the other tests show of the checkout holds for the wheel too.
    [package] = release.glob("lib/*/site-packages/edgemon")
    installed, written = (
        {path.relative_to(top) for path in top.rglob("*.*") if path.suffix != ".pyc"}
        for top in (package, ROOT / "edgemon")
    )
    assert installed == written


@pytest.mark.skipif(not BUNDLE.exists(), reason="run `make bundle` first")
@pytest.mark.skipif(not shutil.which("systemd-sysusers"), reason="systemd is not installed")
def test_a_full_disk_is_refused_before_anything_is_written(tmp_path):
    (tmp_path / "df").write_text("#!/bin/sh\nprintf 'Avail\\n 450000000\\n'\n")
    (tmp_path / "df").chmod(0o755)
    finished = install(tmp_path / "root", PATH=f"{tmp_path}:{os.environ['PATH']}")
    assert (finished.returncode, (tmp_path / "root").exists()) == (1, False)
    assert f"needs {NEEDED_MB} MB in {tmp_path}/root/opt/edgemon, and its disk has 450 MB free" in finished.stderr


@pytest.mark.parametrize("arguments", [["--wheels"], ["--colour"]])
def test_bad_usage(arguments):
    assert shell(ROOT / "deploy/install.sh", *arguments).returncode == 2


def test_the_extra_all_holds_every_feature_and_every_dependency_is_pinned():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    assert set(extras["all"]) == {each for name in extras.keys() - {"all", "dev"} for each in extras[name]}
    assert set(extras["edge"]) == set(extras["all"]) - set(extras["cluster"])
    pinned = {line.partition("==")[0].lower() for line in (ROOT / "constraints.txt").read_text().splitlines()}
    assert {
        each.partition(">")[0].lower() for each in project["dependencies"] + extras["all"] + extras["dev"]
    } <= pinned
