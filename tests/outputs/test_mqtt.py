import json
import re
import shutil
import signal
import socket
import socketserver
import ssl
import subprocess
import sys
import threading

import psutil
import pytest

from edgemon.config import load_config
from edgemon.monitoring.alarms import damage, lifecycle
from edgemon.store.sqlite.database import changing
from tests.broker import configure, needs_mosquitto, post, proxy, waiting
from tests.helpers import FIRST, ROOT, SECOND, THIRD, wait_for
from tests.histories import invent_history, utc

needs_openssl = pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")

# Not even for a moment, as paho's own loops do.
NO_PORTS = """import os, socket
socket.socket.listen = lambda *arguments: os._exit(9)"""


def documented(kind):
    examples = map(json.loads, re.findall(r"```json\n(.*?)```", (ROOT / "docs/fleet.md").read_text(), re.DOTALL))
    return next(each for each in examples if each["type"] == kind)


@needs_mosquitto
def test_records_and_alarms_arrive_in_order_across_an_outage_and_a_power_cut(site, broker):
    configure(site, broker.port)
    (site.folder / "sitecustomize.py").write_text(NO_PORTS)
    broker.start()
    site.drop(FIRST)
    site.start(PYTHONPATH=str(site.folder))
    wait_for(lambda: broker.messages("record"))
    site.daemon.kill()
    wait_for(lambda: broker.states() == ["online", "lost"])

    site.kill()
    site.start(PYTHONPATH=str(site.folder))
    wait_for(lambda: len(broker.states()) == 3)
    assert [each.status for each in psutil.Process(site.daemon.pid).net_connections()] == [psutil.CONN_ESTABLISHED]
    broker.stop()
    site.drop(SECOND)
    (site.inbox / THIRD).write_text("no record")
    site.wait_for_status(THIRD, "failed")
    config = load_config(site.config)
    with changing(config.storage) as connection:
        lifecycle.set_open(connection, "sensor", {"ch1": "is out"}, "2023-03-27T18:00:00Z", config)
    site.command("alarm", "acknowledge", 1, "--note", "seen")
    wait_for(lambda: "MQTT messages wait in the outbox: broker 127.0.0.1" in str(site.status()["warnings"]))
    status = site.status()
    assert (status["healthy"], status["unsent_mqtt_messages"], status["unsent_notifications"]) == (True, 4, 0)

    broker.start()
    site.wait_for_log("MQTT messages go out again")
    wait_for(lambda: len(broker.messages("record", "alarm")) == 5)
    site.stop()
    wait_for(lambda: broker.states()[-1] == "stopped")
    first, second, failed, raised, seen = messages = broker.messages("record", "alarm")
    assert [each["sequence"] for each in messages] == [1, 2, 3, 4, 5]
    assert [each["file"] for each in (first, second, failed)] == [FIRST, SECOND, THIRD]
    assert (failed["status"], failed["modes"], bool(failed["reason"])) == ("failed", [], True)
    assert (raised["event"], seen["event"], seen["open"], seen["note"]) == ("raised", "acknowledged", True, "seen")
    stored = site.query("SELECT mode, frequency_hz, damping_std FROM tracked_modes WHERE file = ? ORDER BY 2", SECOND)
    sent = [(mode["mode"], mode["frequency_hz"], mode["damping_std"]) for mode in second["modes"]]
    assert sent == [pytest.approx(row) for row in stored]
    assert first.keys() == failed.keys() == documented("record").keys()
    assert first["modes"][0].keys() == documented("record")["modes"][0].keys()
    assert (raised.keys(), broker.messages("status")[0].keys()) == (
        documented("alarm").keys(),
        documented("status").keys(),
    )
    assert {(each.topic, each.qos) for each, _ in broker.received} == {
        (f"edgemon/North-viaduct/{kind}", 1) for kind in ("status", "record", "alarm")
    }
    assert site.query("SELECT count(*), max(sequence), count(sent_utc) FROM outbox") == [(1, 5, 1)]


@needs_mosquitto
@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
@pytest.mark.long
def test_a_broker_that_stops_or_hangs_in_the_middle_of_a_backlog_gets_all_of_it(site, broker, protocol):
    configure(site, broker.port, protocol=protocol, keepalive_seconds=2)
    post(site, 1000)
    posted = waiting(site)
    broker.start()
    site.start()
    wait_for(lambda: len(broker.received) > 10)
    broker.process.send_signal(signal.SIGSTOP)
    site.wait_for_log("wait in the outbox")
    hung = len(waiting(site))
    broker.process.send_signal(signal.SIGCONT)
    wait_for(lambda: len(waiting(site)) < hung - 10)
    broker.stop()
    assert waiting(site)
    broker.start()
    wait_for(lambda: len(broker.messages("record")) == 1000)
    assert broker.messages("record") == posted
    site.stop()


@needs_mosquitto
@needs_openssl
def test_tls_credentials_and_rights(site, broker):
    for name in ("broker", "bridge"):
        request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -addext subjectAltName=IP:127.0.0.1"
        files = f"-subj /CN={name} -keyout {name}.key -out {name}.pem"
        subprocess.run(["openssl", *request.split(), *files.split()], cwd=site.folder, check=True, capture_output=True)
    subprocess.run(["mosquitto_passwd", "-c", "-b", site.folder / "users", "north", "open sesame"], check=True)
    (site.folder / "rights").write_text("user north\ntopic write edgemon/+/status\ntopic write edgemon/+/test\n")
    (site.folder / "password").write_bytes(b"\xef\xbb\xbfopen sesame\r\n")
    (site.folder / "wrong").write_text("guess")
    files = {"certfile": "broker.pem", "keyfile": "broker.key", "cafile": "bridge.pem", "password_file": "users"}
    listener = [*(f"{key} {site.folder / name}" for key, name in files.items()), "require_certificate true"]
    broker.start(*listener, f"acl_file {site.folder / 'rights'}")
    right = {"tls": True, "ca_file": "broker.pem", "certificate_file": "bridge.pem", "key_file": "bridge.key"}
    right |= {"username": "north", "password_file": "password"}
    for change, cause in [
        ({"ca_file": None}, "its certificate is refused"),
        ({"host": "localhost"}, "Hostname mismatch"),
        ({"password_file": "wrong"}, "it refuses the connection"),
        ({"certificate_file": None, "key_file": None}, "mqtt.tls"),
        ({"tls": False, "ca_file": None, "certificate_file": None, "key_file": None}, "mqtt.tls"),
        ({"ca_file": "password"}, "not a certificate in PEM form"),
        ({"key_file": "broker.key"}, "not a certificate and its unencrypted key"),
        ({"password_file": "absent"}, "cannot be read"),
    ]:
        configure(site, broker.port, **right | change)
        finished = site.command("alarm", "test")
        assert (finished.returncode, cause in finished.stdout + finished.stderr) == (1, True), finished
    configure(site, broker.port, **right)
    assert "sent to edgemon/North-viaduct/test" in site.command("alarm", "test").stdout

    post(site, 2)
    log = site.catch_up()
    assert "it refuses a message to edgemon/North-viaduct/record (Not authorized)" in log
    assert ("sesame" in log, len(waiting(site))) == (False, 2)
    broker.stop()
    broker.start(*listener)
    site.catch_up()
    wait_for(lambda: len(broker.messages("test", "record")) == 3)
    assert waiting(site) == []


def start_with_an_authority(site, broker):
    """With certificates made as in Mosquitto's manual, which gives the authority no key-usage extension."""
    key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    (site.folder / "openssl.cnf").write_text(
        "[req]\ndistinguished_name = name\n[name]\n[v3_ca]\nbasicConstraints = critical,CA:true\n"
        "subjectKeyIdentifier = hash\nauthorityKeyIdentifier = keyid:always,issuer\n"
    )
    for command in [
        *(
            f"req -config openssl.cnf -x509 -extensions v3_ca {key} -subj /CN=CA -keyout {name}.key -out {name}.crt"
            for name in ("ca", "stranger")
        ),
        f"req -config openssl.cnf {key} -subj /CN=localhost -keyout server.key -out server.csr",
        "x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt",
    ]:
        subprocess.run(["openssl", *command.split()], cwd=site.folder, check=True, capture_output=True)
    broker.start("allow_anonymous true", f"certfile {site.folder}/server.crt", f"keyfile {site.folder}/server.key")


@needs_mosquitto
@needs_openssl
def test_an_authority_from_the_manual_of_mosquitto_works_under_the_defaults_of_python_3_13(site, broker, monkeypatch):
    def strict_context(create=ssl.create_default_context, **options):
        context = create(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        return context

    start_with_an_authority(site, broker)
    strict = strict_context(cafile=site.folder / "ca.crt")
    with socket.create_connection(("127.0.0.1", broker.port)) as link, pytest.raises(ssl.SSLCertVerificationError):
        strict.wrap_socket(link, server_hostname="localhost")
    monkeypatch.setattr(ssl, "create_default_context", strict_context)
    for host, ca_file, outcome in [
        ("localhost", "ca.crt", "sent to"),
        ("localhost", "stranger.crt", "its certificate is refused"),
        ("127.0.0.1", "ca.crt", "IP address mismatch"),
    ]:
        configure(site, broker.port, host=host, tls=True, ca_file=ca_file)
        assert outcome in site.command("alarm", "test").stdout


@needs_mosquitto
@needs_openssl
def test_a_tls_handshake_may_take_over_five_seconds(site, broker):
    start_with_an_authority(site, broker)
    with proxy(broker.port, first_delay_s=5.5) as port:
        configure(site, port, host="localhost", tls=True, ca_file="ca.crt")
        assert "sent to" in site.command("alarm", "test").stdout


@pytest.mark.parametrize("answer", [b"HTTP/1.1 400 Bad Request\r\n" * 9, b"\x20\x03\x00\x77\x7f", b"\x40\x01\x00", b""])
def test_a_server_that_is_no_broker_gives_a_cause(site, answer):
    class Answer(socketserver.BaseRequestHandler):
        def handle(self):
            self.request.recv(1000)
            self.request.sendall(answer)

    with socketserver.TCPServer(("127.0.0.1", 0), Answer) as server:
        configure(site, server.server_address[1])
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        finished = site.command("alarm", "test")
        server.shutdown()
    assert (finished.returncode, bool(re.search("not MQTT|was lost", finished.stdout))) == (1, True)


def test_a_server_that_never_answers_delays_neither_records_nor_the_stop(site):
    with socket.create_server(("127.0.0.1", 0)) as server:
        configure(site, server.getsockname()[1], tls=True, keepalive_seconds=600)
        site.drop(FIRST)
        site.start()
        site.wait_for_status(FIRST, "done")
        site.stop()
    assert [each["file"] for each in waiting(site)] == [FIRST]


@pytest.mark.long
def test_each_turn_of_a_damage_alarm_is_posted_and_nothing_while_the_feed_is_off(site):
    past = invent_history(site, years=1.5, modes=4, hours_apart=6, channels=12)
    assert site.query("SELECT count(*) FROM outbox") == [(0,)]
    [(key,)] = site.query("SELECT alarm_id FROM alarm_log WHERE end_utc IS NULL")
    configure(site, 1)
    config, last = load_config(site.config), len(past.times_s)
    for event, records, in_alarm in [
        ("ended", (last, last), 0),
        ("reopened", (last, last), 1),
        ("revised", (last - 100, last), 1),
        ("past", (10, 12), 1),
    ]:
        with changing(config.storage) as connection:
            change = "UPDATE verdicts SET in_alarm = ? WHERE record_id BETWEEN ? AND ?"
            connection.exec_driver_sql(change, (in_alarm, *records))
            damage.update_alarms(connection, None, config)
        assert (waiting(site)[-1]["event"], waiting(site)[-1]["open"]) == (event, event in ("reopened", "revised"))
    assert len(waiting(site)) == 4

    site.command("baseline", "--until", utc(past.times_s[-1] + 1))
    site.command("baseline", "--until", utc(past.times_s[0] + 366 * 86_400))
    *_, withdrawn, raised = (each for each in waiting(site) if each["alarm_id"] >= key)
    assert (withdrawn["alarm_id"], withdrawn["event"], withdrawn["open"]) == (key, "withdrawn", False)
    assert (raised["event"], raised["open"], "M01 -" in raised["message"]) == ("raised", True, True)


def test_check_finds_a_missing_library_and_connects_to_nothing(site, monkeypatch):
    configure(site, 1, topic_prefix="owner/bridges", site="B17")
    assert "127.0.0.1, port 1, without TLS, topics owner/bridges/B17/#" in site.command("check").stdout
    monkeypatch.setitem(sys.modules, "paho", None)
    assert "edgemon[mqtt]; run: " in site.command("check").stderr
