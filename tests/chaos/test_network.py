"""Cuts drop what they name and nothing else, and the namespaces leave nothing behind.

A process that makes a `Network` cannot leave it, so each scene is played by a process of its own.
"""

import contextlib
import os
import socket
import sys
import time
from pathlib import Path

import pytest

from devtools.processes import LOOPBACK, Process, wait_until
from tests.chaos.network import Link, Network

ECHO = """
import socket
listener = socket.socket(type=socket.SOCK_DGRAM)
listener.bind(("", 7))
print("ready", flush=True)
while True:
    text, sender = listener.recvfrom(99)
    print(text.decode(), flush=True)
    listener.sendto(text, sender)
"""


def echo_on(host):
    echo = Process([*host.enter, sys.executable, "-c", ECHO])
    echo.wait_for_log("ready")
    return echo


def cuts():
    network = Network()
    near, far = network.add_host(), network.add_host()
    near_echo, far_echo = echo_on(near), echo_on(far)
    client = socket.socket(type=socket.SOCK_DGRAM)
    client.settimeout(30)

    def send(host, *words):
        for word in words:
            client.sendto(word, (host.address, 7))

    with network.dropping([Link(network.here, near)]) as dropped:
        send(near, b"lost", b"lost", b"lost")
        send(far, b"bystander")
        assert client.recv(99) == b"bystander"
        wait_until(lambda: dropped() == 3, "three drops")
    with network.dropping([Link(near, network.here)]) as dropped:
        send(near, b"unanswered")
        wait_until(lambda: dropped() == 1, "the reply to be dropped")
    send(near, b"mended")
    assert client.recv(99) == b"mended"
    assert near_echo.stderr.split() == ["ready", "unanswered", "mended"]
    assert far_echo.stderr.split() == ["ready", "bystander"]

    with pytest.raises(TimeoutError, match="drop a packet"), network.cut([Link(near, far)], [], 0):
        pass
    with pytest.raises(ValueError, match="not a host"), network.dropping([Link(near, LOOPBACK)]):
        pass
    # The one route is to the hosts.
    assert len(Path("/proc/thread-self/net/route").read_text().splitlines()[1:]) == 1


def stays():
    network = Network()
    host = network.add_host()
    echo = echo_on(host)
    with network.dropping([Link(network.here, host)]):
        print(f"echo {echo.pid}", flush=True)
        time.sleep(120)


def scene(name):
    return Process([sys.executable, "-m", "tests.chaos.test_network", name])


def test_a_cut_drops_one_direction_counts_it_and_may_not_be_idle(namespaces):
    with scene("cuts") as process:
        assert process.wait() == 0


def test_a_kill_leaves_no_namespace_and_the_machines_network_never_changes(namespaces):
    def network_of(pid):
        with contextlib.suppress(OSError):
            return os.readlink(f"/proc/{pid}/ns/net")

    with scene("stays") as process:
        process.wait_for_log("echo")
        pids = process.pid, int(process.stderr.split()[-1])
        assert len({network_of(pid) for pid in (*pids, "self")} - {None}) == 3
        assert not {"hub", "host2", "host3"} & {name for _, name in socket.if_nameindex()}
    # A namespace with no name ends with its last process.
    wait_until(lambda: not any(map(network_of, pids)), "the host's process to end")


if __name__ == "__main__":
    globals()[sys.argv[1]]()
