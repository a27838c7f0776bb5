import json
import os
import pty
import re
import shlex
import shutil
import sqlite3
import subprocess
from contextlib import closing, suppress
from pathlib import Path

import pytest

from edgemon import demo
from edgemon.cli import main
from edgemon.simulate.deck import twin_girder
from tests.helpers import EDGEMON, ROOT, SMALL_HZ, page_content, run

COMMANDS = (
    "sensor shapes demo identify inspect init run status report check prepare retry reprocess export backup restore "
    "reference retrack import baseline alarm"
)


@pytest.mark.parametrize("command", COMMANDS.split())
def test_help(command, capsys):
    for arguments, expected in (([], rf"\n +{command}\s+\w+"), ([command], f"usage: edgemon {command}")):
        with pytest.raises(SystemExit, match="0"):
            main([*arguments, "--help"])
        assert re.search(expected, capsys.readouterr().out)


def test_help_lists_each_command_once_under_its_task(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--help"])
    blocks = re.findall(r"^([A-Z][\w ]+):\n((?: .*\n)+)", capsys.readouterr().out, re.MULTILINE)
    tasks = {task: re.findall(r"^  (\w+)", lines, re.MULTILINE) for task, lines in blocks}
    assert tasks["Look at one file"] == ["inspect", "identify"]
    assert sorted(command for commands in tasks.values() for command in commands) == sorted(COMMANDS.split())


@pytest.mark.parametrize(
    "arguments", [[], ["identify"], ["identify", "a.npy", "--rate", "nan"], ["run", "--on"], ["retry", "--from", "May"]]
)
def test_bad_usage_exits_with_2(arguments):
    assert run(*arguments).returncode == 2


def test_identify_prints_json_alone(site):
    finished = run("identify", site.drop("a.npy"), "--rate", 125, "--analysis-rate", 50, "--json")
    result = json.loads(finished.stdout)
    assert (finished.returncode, finished.stderr) == (0, "")
    assert (result["sample_rate_hz"], result["analysis_rate_hz"], len(result["channels"])) == (125, 50, 4)
    assert (result["excluded_channels"], result["tones_hz"], result["timings_s"]["total"] > 0) == ([], [], True)
    assert [mode["frequency_hz"] for mode in result["modes"]] == pytest.approx(SMALL_HZ, rel=0.01)
    for mode in result["modes"]:
        assert min(mode["damping_ratio"], mode["frequency_std_hz"], mode["damping_std"]) > 0
        assert len(mode["shape_real"]) == len(mode["shape_imag"]) == 4


def test_identify_takes_settings_from_a_config_without_paths_and_flags_win(site):
    site.config.write_text("[input]\nsample_rate_hz = 125\n[identification]\nseed = 7\npreset = 'auto'\n")
    finished = site.command("identify", site.drop("a.npy"), "--preset", "published", "--json")
    settings = json.loads(finished.stdout)["settings"]
    assert (settings["seed"], settings["preset"]) == (7, "published")
    assert "warning: model orders reduced" in finished.stderr


def test_identify_prints_a_table_and_on_a_terminal_progress(site):
    reader, terminal = pty.openpty()
    command = [*EDGEMON, "identify", site.drop("a.npy"), "--rate", "125"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=terminal, env=os.environ | {"TERM": "xterm"}
    ) as process:
        os.close(terminal)
        drawn = b""
        with suppress(OSError):  # the terminal has closed
            while chunk := os.read(reader, 9999):
                drawn += chunk
        table = process.stdout.read().decode()
    os.close(reader)
    assert b"identifying" in drawn
    assert [float(hertz) for hertz in re.findall(r"(?m)^\d +([\d.]+)", table)[-3:]] == pytest.approx(SMALL_HZ, rel=0.01)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["identify", "inbox/a.npy"], "--rate"),
        (["identify", "absent.npy", "--rate", 125, "--json"], "absent.npy: cannot read the file"),
        (["identify", "inbox"], "--rate"),
        (["run", "--config", "absent.toml"], "absent.toml"),
        (["status", "--config", "config.toml"], "no database"),
        (["retry", "--config", "config.toml"], "no database"),
        (["backup", "--config", "config.toml"], "no database"),
        (["export", "--config", "config.toml", "--from", "2024-01-01", "--until", "2023-01-01"], "before --until"),
        (["demo", "."], "is not the demo's own"),
    ],
)
def test_a_failure_exits_with_1_and_one_line(site, arguments, cause):
    site.drop("a.npy")
    finished = run(*arguments, cwd=site.folder)
    [line] = finished.stderr.splitlines()
    assert (finished.returncode, cause in line) == (1, True)


def test_check_passes_a_good_site_and_changes_nothing(site):
    site.drop("a.npy")
    finished = site.command("check")
    assert (finished.returncode, "4 channels at 125 Hz" in finished.stdout) == (0, True)
    assert sorted(path.name for path in site.folder.iterdir()) == ["config.toml", "inbox"]


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"input": {"directory": "absent"}}, "input.directory"),
        ({"input": {"sample_rate_hz": None}}, "input.sample_rate_hz"),
        ({"input": {"colour": "red"}}, "input.colour"),
        ({"storage": {"database": "config.toml"}}, "not a database"),
        ({"storage": {"database": "config.toml/a.db"}}, "storage.database"),
        ({"storage": {"backup_directory": "config.toml/backups"}}, "storage.backup_directory"),
        ({"tracking": {"reference_file": "absent.json"}}, "tracking.reference_file"),
    ],
)
def test_check_names_what_is_wrong(site, tables, cause):
    site.drop("a.npy")
    site.configure(**tables)
    finished = site.command("check")
    assert (finished.returncode, cause in finished.stderr) == (1, True)


def test_status_and_the_documented_queries(site):
    site.drop("deck_20230327_140000.npy")
    (site.inbox / "[bold]bad.csv").touch()
    site.run_once()
    status = json.loads(site.command("status", "--json").stdout)
    assert (status["daemon_running"], status["records"]) == (
        False,
        {"done": 1, "failed": 1, "waiting": 0, "running": 0},
    )
    assert status["last_record"]["start_utc"] == "2023-03-27T14:00:00Z"
    assert [mode["frequency_hz"] for mode in status["modes"]] == pytest.approx(SMALL_HZ, rel=0.01)
    text = site.command("status").stdout
    assert "[bold]bad.csv: the file is empty" in text
    assert re.search(r"M03 +[\d.]+ .* 100\n", text)

    queries = re.findall(r"```sql\n(.*?)```", (ROOT / "docs/database.md").read_text(), re.DOTALL)
    assert len(queries) >= 4
    assert [query for query in queries if not site.query(query)] == []


@pytest.mark.long
def test_the_demo_shows_learning_the_daily_swing_damage_and_the_alarm_and_can_be_run_again(tmp_path):
    finished = run("demo", cwd=tmp_path, timeout=400)
    assert finished.returncode == 0, finished.stderr
    references_hz = [float(hertz) for hertz in re.findall(r"(?m)^M\d\d +([\d.]+)", finished.stdout)]
    assert references_hz == pytest.approx(twin_girder().frequency_hz, rel=0.01)
    [place] = re.findall(r"Alarm 1 \(damage\).* most likely (\d+) to (\d+) m on the left girder", finished.stdout)
    assert (
        demo.CRACK.position_m - 5
        <= int(place[0])
        <= demo.CRACK.position_m
        <= int(place[1])
        <= demo.CRACK.position_m + 5
    )
    assert "baseline learnt" in finished.stdout
    [shell_line] = re.findall(r"(?m)^  sqlite3 .*", finished.stdout)
    *_, database, query = shlex.split(shell_line)
    with closing(sqlite3.connect(tmp_path / database)) as connection:
        frequencies_hz = [row[1] for row in connection.execute(query)]
        in_alarm = [row[0] for row in connection.execute("SELECT in_alarm FROM health ORDER BY start_utc")]
    assert len(frequencies_hz) == demo.RECORDS
    assert frequencies_hz[1] > 1.01 * frequencies_hz[4]  # four in the morning against four in the afternoon
    assert (any(in_alarm[: demo.HEALTHY_RECORDS + 1 - demo.RECORDS]), in_alarm[-1]) == (False, 1)

    if shutil.which("sqlite3"):
        shown = subprocess.check_output(shell_line, shell=True, cwd=tmp_path)
        assert len(shown.splitlines()) == 2 + demo.RECORDS

    report = Path(finished.stdout.splitlines()[-1].strip())
    assert re.search(r"An inspection is called for: [^<]* UTC\)\.</p>", report.read_text())
    assert "motion" in page_content(report)["choices"][0]["mode-shape"]

    demo._prepare(tmp_path / "edgemon-demo")
    assert not (tmp_path / database).exists()
    (tmp_path / "edgemon-demo/geometry.csv").write_text("my own")
    assert "geometry.csv is in the way" in run("demo", cwd=tmp_path).stderr
