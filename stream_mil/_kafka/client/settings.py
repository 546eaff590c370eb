"""The user's settings for the Kafka client: where they come from, and which are refused."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from stream_mil._errors import SettingsError

_VARIABLE_PREFIX = "STREAM_MIL_KAFKA_"
_SECRET = re.compile(r"password|secret|passphrase|jaas|token$|key\.pem|oauthbearer\.config")
_SIZES = (  # We read these too.
    *("message.max.bytes", "batch.size", "queue.buffering.max.kbytes", "fetch.max.bytes"),
    "transaction.timeout.ms",
)
_TRUE, _FALSE = ("true", "t", "1"), ("false", "f", "0")

# A setting, the only values that it may have, and why.
_GUARDED: Mapping[str, tuple[tuple[str, ...], str]] = {
    "enable.auto.commit": (_FALSE, "offsets would be committed before their output is written"),
    "auto.commit.enable": (_FALSE, "offsets would be committed before their output is written"),
    "enable.auto.offset.store": (_FALSE, "the worker keeps track of offsets itself"),
    "isolation.level": (("read_committed",), "aborted records would be read"),
    "enable.idempotence": (_TRUE, "a retry could double or reorder records"),
    "enable.gapless.guarantee": ((), "the worker sets it by --delivery"),
    "acks": (("all", "-1"), "losing a broker could lose records"),
    "request.required.acks": (("all", "-1"), "losing a broker could lose records"),
    "auto.offset.reset": (("earliest", "smallest", "beginning"), "use --start"),
    "transactional.id": ((), "two workers must never share one; use --instance"),
    "group.id": ((), "use --group"),
    "enable.partition.eof": ((), "the worker relies on its own value"),
    "delivery.report.only.error": ((), "the worker relies on its own value"),
    "test.mock.num.brokers": ((), "records would go to a cluster in memory"),
    "partitioner": (
        ("murmur2_random", "murmur2", "consistent_random", "consistent", "fnv1a_random", "fnv1a"),
        "a key's records would lose their order",
    ),
}
# Java's names, in the properties files that cloud consoles hand out, for what needs no setting here
_JAVA_ONLY = re.compile(r"(key|value)\.(de)?serializer|sasl\.jaas\.config")


def from_pairs(pairs: Iterable[str]) -> dict[str, str]:
    settings = {}
    for pair in pairs:
        key, equals, value = pair.partition("=")
        if not equals or not key.strip():
            # Not shown, as it may be half of a password.
            raise SettingsError("Each -X takes a client setting as KEY=VALUE.")
        settings[key.strip()] = value
    return settings


def from_variables(variables: Mapping[str, str]) -> dict[str, str]:
    """STREAM_MIL_KAFKA_SASL_PASSWORD is sasl.password. Two underscores stand for one."""
    return {
        name.removeprefix(_VARIABLE_PREFIX).lower().replace("_", ".").replace("..", "_"): value
        for name, value in variables.items()
        if name.startswith(_VARIABLE_PREFIX)
    }


def from_table(table: Mapping[str, Any], prefix: str = "") -> dict[str, str]:
    """TOML reads an unquoted `sasl.password` as a table within a table."""
    settings: dict[str, str] = {}
    for key, value in table.items():
        if isinstance(value, Mapping):
            settings |= from_table(value, f"{prefix}{key}.")
        else:
            settings[prefix + key] = _as_text(value)
    return settings


def from_properties(text: str, origin: str) -> dict[str, str]:
    """Lines of KEY=VALUE, as kcat and Kafka's own tools read them."""
    settings = {}
    for number, line in _logical_lines(text):
        found = re.fullmatch(r"([\w.-]+)\s*[=:]\s*(.*)", line)
        if found is None:
            raise SettingsError(f"Line {number} of {origin} is not KEY=VALUE.")
        settings[found[1]] = found[2]
    login = re.findall(
        r"""\b(username|password)\s*=\s*(["'])(.*?)(?<!\\)\2""",
        settings.get("sasl.jaas.config", ""),
    )
    credentials = {f"sasl.{name}": re.sub(r"\\(.)", r"\1", value) for name, _, value in login}
    kept = {key: value for key, value in settings.items() if not _JAVA_ONLY.fullmatch(key)}
    return credentials | kept


def checked(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Refuse what would break a guarantee, and leave out what only repeats our own value."""
    kept = {}
    for key, value in settings.items():
        name = key.removeprefix("topic.")  # librdkafka takes topic settings in both spellings.
        if name in _SIZES and not re.fullmatch(r"\d{1,10}", str(value).strip()):
            raise SettingsError(f"The client setting {key}={value} must be a whole number.")
        if name in _GUARDED:
            allowed, why = _GUARDED[name]
            if _as_text(value).strip().lower() not in allowed:
                raise SettingsError(f"The client setting {key}={value} is refused: {why}.")
        if name not in _GUARDED or name == "partitioner":
            kept[name if name in _GUARDED else key] = value
    return kept


def secrets_in(settings: Mapping[str, Any]) -> list[str]:
    """Longest first, so that one inside another is hidden whole."""
    found = (value for key, value in settings.items() if _SECRET.search(key))
    return sorted((text for text in found if isinstance(text, str) and text), key=len, reverse=True)


def _as_text(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(map(str, value))
    return str(value).lower() if isinstance(value, bool) else str(value)


def _logical_lines(text: str) -> Iterator[tuple[int, str]]:
    begun = ""
    for number, line in enumerate([*text.splitlines(), ""], start=1):
        line = line.strip()
        if not begun and line.startswith(("#", "!")):
            continue
        if line.endswith("\\"):
            begun += line[:-1]
        elif begun + line:
            yield number, begun + line
            begun = ""
