"""The bundle of `make bundle`, installed below a scratch root."""

import os
import shutil
import subprocess
import sys
import tomllib

import numpy as np
import pytest

from tests.helpers import ROOT, small_record

BUNDLE = ROOT / "build/bundle"


def shell(*command, **options):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=500, **options)


def install(root, *arguments):
    # With no way to an index, pip can only succeed from the folder of wheels.
    offline = {key: value for key, value in os.environ.items() if not key.startswith("PIP_")}
    offline |= {"PIP_CONFIG_FILE": os.devnull, "PIP_INDEX_URL": (root / "no-index").as_uri(), "PIP_NO_COMPILE": "0"}
    return shell(BUNDLE / "deploy/install.sh", "--root", root, "--python", sys.executable, *arguments, env=offline)


@pytest.mark.skipif(not BUNDLE.exists(), reason="run `make bundle` first")
@pytest.mark.skipif(not shutil.which("systemd-sysusers"), reason="systemd is not installed")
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
    second = install(root)
    assert second.returncode == 0, second.stderr
    assert current.resolve() != release
    assert all(path.read_bytes() == content for path, content in kept.items())

    release, broken = current.resolve(), tmp_path / "incomplete"
    broken.mkdir()
    shutil.copy(*BUNDLE.glob("wheels/edgemon-*"), broken)
    third = install(root, "--wheels", broken)
    assert (third.returncode, "nothing was changed" in third.stderr, current.resolve()) == (1, True, release)
    assert len(list(release.parent.iterdir())) == 2

    # With every module and template there, what the other tests show of the checkout holds for the wheel too.
    [package] = release.glob("lib/*/site-packages/edgemon")
    installed, written = (
        {path.relative_to(top) for path in top.rglob("*.*") if path.suffix != ".pyc"}
        for top in (package, ROOT / "edgemon")
    )
    assert installed == written


@pytest.mark.parametrize("arguments", [["--wheels"], ["--colour"]])
def test_bad_usage(arguments):
    assert shell(ROOT / "deploy/install.sh", *arguments).returncode == 2


def test_the_extra_all_holds_every_feature_and_every_dependency_is_pinned():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    assert set(extras["all"]) == {each for name in extras.keys() - {"all", "dev"} for each in extras[name]}
    pinned = {line.partition("==")[0].lower() for line in (ROOT / "constraints.txt").read_text().splitlines()}
    assert {
        each.partition(">")[0].lower() for each in project["dependencies"] + extras["all"] + extras["dev"]
    } <= pinned
