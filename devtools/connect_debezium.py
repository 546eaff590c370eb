"""Record what a real Debezium writes about a PostgreSQL table, with and without schemas.

    python -m devtools.connect_debezium BROKERS tests/messages/json/recorded

It needs Java, Maven and PostgreSQL's server programs. The tests read the recording, and need none.
"""

import argparse
import contextlib
import json
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from devtools import topics
from devtools.connect import jars_of
from devtools.kafka_jars import KAFKA_VERSION
from devtools.processes import Process, free_port

DEBEZIUM_VERSION = "3.7.1.Final"

_TABLE = """
create table parcels (
    parcel integer primary key, kind text, weight double precision, temp real,
    items integer not null default 1, price numeric(8, 2), ratio numeric, fragile boolean,
    shipped date, packed time, scanned timestamp
);
alter table parcels replica identity full;
insert into parcels values
    (17, 'box', 85.07, 4.1, 3, 46.70, 0.3611, true, '2000-03-05', '08:15', '2024-05-01 09:00');
"""
_CHANGES = """
insert into parcels values
    (4, 'box', 12.5, 21.3, 7, -3.25, 12, false, '2019-11-30', '17:40', '2024-05-01 09:05'),
    (90, 'letter', 0.02, -2.5, 2, 1.10, 0.00004, false, '2024-02-29', '11:00', '2024-05-02 10:00'),
    (33, 'letter', null, null, default, null, null, null, null, null, null),
    (58, 'box', 40, 9.75, 12, 999.99, 250.5, true, '2011-07-14', '23:59', '2024-05-03 11:30');
update parcels set items = 4 where parcel = 17;
delete from parcels where parcel = 4;
"""
_MESSAGES = 8  # One from the snapshot, four inserts, an update, a delete and its tombstone


@contextlib.contextmanager
def _postgres(folder: Path, port: int) -> Iterator[Callable[[str], None]]:
    programs = max(Path("/usr/lib/postgresql").glob("*/bin"))
    user = "postgres" if os.geteuid() == 0 else None  # The server refuses to run as root.
    if user:
        shutil.chown(folder, user)

    def call(program: str, *arguments: object) -> None:
        command = [programs / program, *map(str, arguments)]
        subprocess.run(command, check=True, user=user, cwd=folder, stdout=subprocess.DEVNULL)

    settings = f"-p {port} -h 127.0.0.1 -k {folder} -c wal_level=logical"
    call("initdb", "-D", "data", "-U", "shop", "-A", "trust", "--no-sync")
    call("pg_ctl", "-D", "data", "-o", settings, "-l", "log", "-w", "start")
    try:
        url = f"postgresql://shop@127.0.0.1:{port}/postgres"
        yield lambda sql: call("psql", url, "-v", "ON_ERROR_STOP=1", "-c", sql)
    finally:
        call("pg_ctl", "-D", "data", "-m", "immediate", "stop")


def _connect(folder: Path, brokers: str, port: int, prefixes: dict[str, bool]) -> Process:
    runtime = jars_of(
        f"connect-runtime-{KAFKA_VERSION}", f"org.apache.kafka:connect-runtime:{KAFKA_VERSION}"
    )
    plugin = jars_of(
        f"debezium-{DEBEZIUM_VERSION}",
        f"io.debezium:debezium-connector-postgres:{DEBEZIUM_VERSION}",
        options=["-DexcludeGroupIds=org.apache.kafka,org.slf4j,jakarta.ws.rs"],
    )
    shutil.copytree(plugin, folder / "plugins" / "debezium")
    converter = "org.apache.kafka.connect.json.JsonConverter"
    converters = {"key.converter": converter, "value.converter": converter}
    files = {
        "worker": {
            "bootstrap.servers": brokers,
            "listeners": f"http://127.0.0.1:{free_port()}",
            "offset.storage.file.filename": folder / "offsets",
            "plugin.path": folder / "plugins",
            "plugin.discovery": "service_load",
            **converters,
        }
    }
    for prefix, with_schemas in prefixes.items():
        files[prefix] = {
            "name": prefix,
            "connector.class": "io.debezium.connector.postgresql.PostgresConnector",
            "database.hostname": "127.0.0.1",
            "database.port": port,
            "database.user": "shop",
            "database.dbname": "postgres",
            "plugin.name": "pgoutput",
            **dict.fromkeys(("topic.prefix", "slot.name", "publication.name"), prefix),
            **converters,
            **{f"{name}.schemas.enable": str(with_schemas).lower() for name in converters},
        }
    for name, settings in files.items():
        lines = (f"{key}={value}\n" for key, value in settings.items())
        (folder / f"{name}.properties").write_text("".join(lines))
    java = "java", "-Xmx400m", "-XX:TieredStopAtLevel=1", "-cp", runtime / "*"
    main = "org.apache.kafka.connect.cli.ConnectStandalone"
    return Process([*java, main, *(folder / f"{name}.properties" for name in files)])


def record(brokers: str, destination: Path) -> None:
    """Write a file for each mode, with a line of JSON for each message's key and value."""
    prefixes = {"with_schemas": True, "without_schemas": False}
    names = {prefix: f"{prefix}.public.parcels" for prefix in prefixes}
    port = free_port()
    with contextlib.ExitStack() as stack:
        database, work = (Path(stack.enter_context(tempfile.TemporaryDirectory())) for _ in "ab")
        sql = stack.enter_context(_postgres(database, port))
        sql(_TABLE)
        for name in names.values():
            topics.create_topic(brokers, 1, name=name)
        admin = stack.enter_context(topics.admin(brokers))
        stack.callback(
            lambda: [f.result() for f in admin.delete_topics([*names.values()]).values()]
        )
        stack.enter_context(_connect(work, brokers, port, prefixes))
        for name in names.values():
            topics.wait_for_records(brokers, name, 1, timeout=180)
        sql(_CHANGES)
        destination.mkdir(exist_ok=True)
        for prefix, name in names.items():
            lines = (
                json.dumps([message.key.decode(), message.value and message.value.decode()]) + "\n"
                for message in topics.wait_for_records(brokers, name, _MESSAGES)
            )
            (destination / f"debezium_{prefix}.jsonl").write_text("".join(lines))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("brokers")
    parser.add_argument("destination", type=Path)
    record(**vars(parser.parse_args()))
