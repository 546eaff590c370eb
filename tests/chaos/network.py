"""Hosts in network namespaces of our own, and cuts between them.

This process moves into a new, empty namespace before it runs any command, so the machine's own
links, routes and firewall are out of its reach. No namespace has a route to anywhere else. None has
a name either: only an open file and its processes hold it, so Linux removes it however we end.
"""

import contextlib
import ctypes
import itertools
import json
import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from devtools.processes import Host, wait_until

_NEW_NETWORK, _NEW_USER = 0x40000000, 0x10000000  # From <sched.h>
_SUBNET = "10.77.0"
_OWN_NAMESPACE = "/proc/thread-self/ns/net"


class NoNamespaces(Exception):
    """This machine cannot make or cut a network of namespaces; the message says why."""


class Link(NamedTuple):
    """The packets from one host to another: all, or those for one TCP port."""

    sender: Host
    receiver: Host
    port: int | None = None


def both_ways(host: Host, others: Iterable[Host]) -> list[Link]:
    return [link for other in others for link in (Link(host, other), Link(other, host))]


class Network:
    """A bridge that joins this process and each host. Make it before starting any thread.

    There is no way back: from then on, this process reaches only its hosts and its own loopback.
    """

    def __init__(self) -> None:
        if sys.platform != "linux":
            raise NoNamespaces("they need Linux")
        self._ip, self._nft, self._nsenter = map(_tool, ("ip", "nft", "nsenter"))
        self._numbers = itertools.count(2)
        self._tables = itertools.count()
        _leave_the_machines_network()
        self._home = os.open(_OWN_NAMESPACE, os.O_RDONLY)
        self.here = Host(f"{_SUBNET}.1", self._entrance(self._home))
        try:
            self._configure(
                self.here,
                "link set lo up",
                "link add name hub type bridge",
                f"address add {self.here.address}/24 dev hub",
                "link set hub up",
            )
            with self.dropping([Link(self.here, self.add_host())]):
                pass
        except RuntimeError as error:  # A kernel without bridges, veth or nftables
            raise NoNamespaces(str(error)) from error

    def add_host(self) -> Host:
        number = next(self._numbers)
        _libc("unshare", _NEW_NETWORK)
        namespace = os.open(_OWN_NAMESPACE, os.O_RDONLY)
        _libc("setns", self._home, _NEW_NETWORK)
        host = Host(f"{_SUBNET}.{number}", self._entrance(namespace))
        self._configure(
            self.here,
            f"link add name host{number} type veth peer name eth0 netns {_path(namespace)}",
            f"link set host{number} master hub up",
        )
        self._configure(
            host, "link set lo up", f"address add {host.address}/24 dev eth0", "link set eth0 up"
        )
        return host

    @contextlib.contextmanager
    def cut(self, links: list[Link], dropped: list[int], patience: float = 60) -> Iterator[None]:
        """Drop the links' packets silently, and append their number to `dropped` at the end.

        The block begins once a packet has been dropped. A cut that drops none is a TimeoutError.
        """
        with self.dropping(links) as count:
            wait_until(count, "the cut to drop a packet", patience)
            yield
            dropped.append(count())

    @contextlib.contextmanager
    def dropping(self, links: list[Link]) -> Iterator[Callable[[], int]]:
        """Yields what counts the packets. The receiver drops them, so the sender gets no error."""
        table = f"table ip cut{next(self._tables)}"
        receivers = {link.receiver for link in links}

        def count() -> int:
            listings = (self._run(host, self._nft, "--json", f"list {table}") for host in receivers)
            return sum(
                step["counter"]["packets"]
                for listing in listings
                for item in json.loads(listing)["nftables"]
                for step in item.get("rule", {}).get("expr", ())
                if "counter" in step
            )

        with contextlib.ExitStack() as mend:
            for host in receivers:
                rules = "".join(_rule(link) for link in links if link.receiver == host)
                chain = f"chain arriving {{\ntype filter hook input priority 0\n{rules}}}"
                self._run(host, self._nft, "--file", "-", text=f"{table} {{\n{chain}\n}}\n")
                mend.callback(self._run, host, self._nft, f"delete {table}")
            yield count

    def _entrance(self, namespace: int) -> tuple[str, ...]:
        return self._nsenter, f"--net={_path(namespace)}"

    def _configure(self, host: Host, *commands: str) -> None:
        self._run(host, self._ip, "-batch", "-", text="\n".join(commands) + "\n")

    def _run(self, host: Host, *command: str, text: str = "") -> str:
        if not host.enter:
            raise ValueError(f"{host.address} is not a host of this network")
        done = subprocess.run([*host.enter, *command], input=text, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"{Path(command[0]).name} failed: {done.stderr.strip()}")
        return done.stdout


def _rule(link: Link) -> str:
    port = f" tcp dport {link.port}" if link.port else ""
    return f"ip saddr {link.sender.address}{port} counter drop\n"


def _path(namespace: int) -> str:
    return f"/proc/{os.getpid()}/fd/{namespace}"


def _tool(name: str) -> str:
    found = shutil.which(name, path=f"{os.environ.get('PATH', '')}:/usr/sbin:/sbin")
    if not found:
        raise NoNamespaces(f"{name} is not installed; .ci/install-tools installs it")
    return found


def _leave_the_machines_network() -> None:
    with contextlib.suppress(OSError):
        return _libc("unshare", _NEW_NETWORK)
    # Not root: most systems let anyone be root in a user namespace of their own.
    maps = {"setgroups": "deny", "uid_map": f"0 {os.getuid()} 1", "gid_map": f"0 {os.getgid()} 1"}
    try:
        _libc("unshare", _NEW_USER)
        for name, content in maps.items():
            Path("/proc/self", name).write_text(content)
        _libc("unshare", _NEW_NETWORK)
    except OSError as error:
        raise NoNamespaces(f"Linux refused: {error.strerror}") from error


def _libc(function: str, *arguments: int) -> None:
    """Python has `os.unshare` and `os.setns` only from 3.12 on."""
    if getattr(ctypes.CDLL(None, use_errno=True), function)(*arguments):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
