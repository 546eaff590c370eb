"""Where a registry is and how to reach it, kept so that no credential is ever shown."""

from __future__ import annotations

import base64
import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import unquote

from stream_mil._errors import SettingsError

AUTO_REGISTER = "auto.register.schemas"

_USER_INFO = "basic.auth.user.info"
_SETTING = re.compile(r"(basic\.auth|bearer\.auth|ssl)(\.[a-z]+)+|proxy|timeout|" + AUTO_REGISTER)
_SECRET = re.compile(r"(user\.info|password|secret|token|proxy)$")
# Up to the last @, as a password may have any character, escaped or not.
_URL = re.compile(r"(https?://)(?:(.*)@)?((?:[\w.-]+|\[[\da-fA-F:]+\])(?::\d{1,5})?(?:/[^?#\s]*)?)")
_TIMEOUT = 30


def is_setting(name: str) -> bool:
    return bool(_SETTING.fullmatch(name))


class RegistryAccess:
    """The user's URL and settings, checked. `url` has no credentials, so it may be logged."""

    def __init__(self, url: str, settings: Mapping[str, str] | None = None) -> None:
        given = {key.removeprefix("schema.registry."): v for key, v in (settings or {}).items()}
        given.pop("basic.auth.credentials.source", None)  # Java's clients need it, and ours not.
        for key in given:
            if not is_setting(key):
                # What does not look like a name may be half of a password.
                shown = f" {key!r}" if re.fullmatch(r"[a-z]+(\.[a-z]+)+", key) else ""
                raise SettingsError(
                    f"The registry setting{shown} is unknown; there are basic.auth.user.info, "
                    f"bearer.auth.*, ssl.*, proxy, timeout and {AUTO_REGISTER}."
                )
        parts = [_URL.fullmatch(one) for one in re.split(r",\s*(?=https?://)", url.strip())]
        found = [part for part in parts if part]
        if len(found) < len(parts):
            raise SettingsError("--registry takes a URL such as https://host:8081, with no query.")
        self.url = ",".join(part[1] + part[3].rstrip("/") for part in found)
        if login := next((part[2] for part in found if part[2]), None):
            given.setdefault(_USER_INFO, unquote(login))
        registers = given.pop(AUTO_REGISTER, "true").lower()
        if registers not in ("true", "false"):
            raise SettingsError(f"The registry setting {AUTO_REGISTER} must be true or false.")
        self.registers = registers == "true"
        timeout = given.pop("timeout", str(_TIMEOUT))
        if not re.fullmatch(r"\d{1,6}(\.\d+)?", timeout) or not float(timeout):
            raise SettingsError("The registry setting timeout must be a number of seconds.")
        self._timeout, self._settings = float(timeout), given

    def __repr__(self) -> str:
        return f"RegistryAccess({self.url!r})"

    def client_settings(self) -> dict[str, Any]:
        # The client's own retries would hide an outage, and hold up a stop.
        return {**self._settings, "url": self.url, "timeout": self._timeout, "max.retries": 0}

    def without_secrets(self, text: str) -> str:
        """For what a server or a library says, which may repeat what it was sent."""
        secrets = [value for key, value in self._settings.items() if _SECRET.search(key)]
        if login := self._settings.get(_USER_INFO):
            secrets += [login.partition(":")[2], base64.b64encode(login.encode()).decode()]
        for secret in sorted(filter(None, secrets), key=len, reverse=True):
            text = text.replace(secret, "***")
        return text
