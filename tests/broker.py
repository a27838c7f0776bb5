"""A real Mosquitto on loopback, and a control room that subscribes to it."""

import getpass
import json
import os
import shutil
import socket
import subprocess
import threading

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.helpers import wait_for

MOSQUITTO = shutil.which("mosquitto", path=os.environ["PATH"] + ":/usr/sbin")
needs_mosquitto = pytest.mark.skipif(not MOSQUITTO, reason="Mosquitto is not installed")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


class Mosquitto:
    """The control room has a listener of its own, open to all, and a session that outlasts a restart."""

    def __init__(self, folder):
        self.folder, self.port, self._room_port = folder, free_port(), free_port()
        self.process, self._room, self.received = None, None, []
        folder.mkdir()

    def start(self, *lines):
        """`lines` configure the bridge's listener."""
        settings = [
            *("per_listener_settings true", f"user {getpass.getuser()}", "max_queued_messages 100000"),
            *("persistence true", f"persistence_location {self.folder}/", "log_dest none"),
            *(f"listener {self._room_port} 127.0.0.1", "allow_anonymous true"),
            *(f"listener {self.port} 127.0.0.1", *(lines or ["allow_anonymous true"])),
        ]
        (self.folder / "mosquitto.conf").write_text("\n".join(settings) + "\n")
        self.process = subprocess.Popen([MOSQUITTO, "-c", self.folder / "mosquitto.conf"])
        wait_for(self._listens)
        self._room = self._room or self._subscribe()

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def close(self):
        if self.process:
            self.process.kill()
            self.process.wait()
        if self._room:
            self._room.loop_stop()
            self._room.reinitialise()  # closes its sockets

    def messages(self, *kinds):
        """In order of arrival, without those whose id has been seen."""
        return list({each["id"]: each for topic, each in list(self.received) if each["type"] in kinds}.values())

    def states(self):
        return [each["state"] for each in self.messages("status")]

    def _listens(self):
        assert self.process.poll() is None
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def _subscribe(self):
        room, subscribed = Client(CallbackAPIVersion.VERSION2, "control-room", clean_session=False), threading.Event()
        room.on_message = lambda _, __, message: self.received.append((message, json.loads(message.payload)))
        room.on_subscribe = lambda *_: subscribed.set()
        room.reconnect_delay_set(0.1, 0.2)
        room.connect("127.0.0.1", self._room_port)
        room.subscribe("#", qos=1)
        room.loop_start()
        assert subscribed.wait(30)
        return room
