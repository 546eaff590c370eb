"""Requests to a Schema Registry, and what each kind of failure means."""

from __future__ import annotations

import re
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient
from confluent_kafka.schema_registry.error import OAuthTokenError, SchemaRegistryError

from stream_mil._errors import SettingsError, StreamMILError
from stream_mil._messages.codec import TryAgainLater
from stream_mil._messages.registry.access import RegistryAccess
from stream_mil._messages.registry.framing import SchemaId
from stream_mil._messages.registry.writer_schema import AVRO, Document, Reference, UnreadableSchema

T = TypeVar("T")

_NOT_FOUND = (40401, 40402, 40403)  # A subject, a version, a schema
_FORMAT = "serialized"  # A Protobuf schema as a descriptor, which needs no compiler
_LOGIN_REFUSED = re.compile(r"invalid_(client|grant|scope)|unauthorized|access_denied|\b40[13]\b")
_TLS_REFUSED = re.compile(r"CERTIFICATE_|WRONG_VERSION_NUMBER|UNKNOWN_CA|BAD_CERTIFICATE")
_LARGEST_ID = 2**31 - 1
_REPLICA_LAG = 0.5
_MOST_NESTED_REFERENCES = 50


class RegistryError(StreamMILError):
    """The registry refuses a request, and would again."""


class Refused(RegistryError):
    """It refuses this one request, for the reason in `said`, though it may know the user."""

    def __init__(self, sentence: str, status: int, said: str) -> None:
        super().__init__(sentence)
        self.status, self.said = status, said


class Registered(NamedTuple):
    id: int
    guid: str | None


class Registry:
    """Each method blocks, and raises `TryAgainLater` for what may pass by itself."""

    def __init__(self, access: RegistryAccess) -> None:
        self._access = access
        self.name = f"The registry at {access.url}"
        self.registers = access.registers
        self._has_answered = False
        self._doubted_at = float("-inf")
        try:
            self._client = SchemaRegistryClient(access.client_settings())
        except (ValueError, TypeError, OSError) as error:
            raise SettingsError(f"A registry setting is wrong: {self._shown(error)}.") from None

    def schema(self, id: SchemaId) -> Document | None:
        """None if the registry is sure that it has no such schema."""
        if isinstance(id, int):
            if id > _LARGEST_ID:  # A server may answer that its path is wrong, not its id.
                return None
            request = partial(self._client.get_schema, id, fmt=_FORMAT)
        else:
            request = partial(self._client.get_schema_by_guid, id, fmt=_FORMAT)
        ask = partial(self._ask, request, f"read schema {id}")
        schema = ask()
        if schema is None and time.monotonic() - self._doubted_at > 10 * _REPLICA_LAG:
            # A schema that is new may not have reached the server that answered.
            time.sleep(_REPLICA_LAG)
            self._doubted_at = time.monotonic()
            schema = ask()
        return None if schema is None else self._with_references(schema)

    def versions(self, subject: str) -> list[int]:
        request = partial(self._client.get_versions, subject)
        return sorted(self._ask(request, f"read the subject {subject!r}") or ())

    def version(self, subject: str, version: int, depth: int = 0) -> tuple[Registered, Document]:
        # A schema may refer to a version that has since been deleted.
        request = partial(self._client.get_version, subject, version, True, _FORMAT)
        found = self._ask(request, f"read the subject {subject!r}")
        if found is None or depth > _MOST_NESTED_REFERENCES:
            raise UnreadableSchema(f"version {version} of {subject!r} cannot be found")
        document = self._with_references(found.schema, depth + 1)
        return Registered(found.schema_id or 0, found.guid), document

    def is_unchecked(self, subject: str) -> bool:
        """Whether its compatibility is NONE. False if the registry will not say."""

        def level(of: str | None) -> str | None:
            try:
                return self._client.get_compatibility(of)
            except SchemaRegistryError as error:
                if error.http_status_code in (403, 404):
                    return None
                raise

        return self._ask(lambda: level(subject) or level(None), "read its settings") == "NONE"

    def look_up(self, subject: str, document: Document) -> Registered | None:
        request = partial(self._client.lookup_schema, subject, _schema(document))
        found = self._ask(request, f"read the subject {subject!r}")
        return Registered(found.schema_id, found.guid) if found and found.schema_id else None

    def register(self, subject: str, document: Document) -> Registered:
        request = partial(self._client.register_schema_full_response, subject, _schema(document))
        ask = partial(self._ask, request, f"write the subject {subject!r}")
        try:
            found = ask()
        except Refused as refusal:
            if refusal.status != 409:
                raise
            # Workers that start together create the subject at once, and only one of them can.
            time.sleep(_REPLICA_LAG)
            found = ask()
        if not (found and found.schema_id):
            raise TryAgainLater(f"{self.name} gave no id for a schema of {subject!r}.")
        return Registered(found.schema_id, found.guid)

    def _with_references(self, schema: Schema, depth: int = 0) -> Document:
        if schema.schema_str is None:
            raise self._no_registry("a schema without its text")
        references = []
        for one in schema.references or ():
            subject, version = str(one.subject), int(one.version or 0)
            _, document = self.version(subject, version, depth)
            references.append(Reference(str(one.name), subject, version, document))
        return Document(schema.schema_type or AVRO, schema.schema_str, tuple(references))

    def _ask(self, request: Callable[[], T], purpose: str) -> T | None:
        """None stands for a registry's own "not found"."""
        try:
            answer = request()
        except SchemaRegistryError as error:
            if error.error_code not in _NOT_FOUND:
                raise self._meaning(error, purpose) from None
            answer = None
        except (ValueError, TypeError, AttributeError, KeyError) as error:
            raise self._no_registry(f"something else ({self._shown(error)})") from None
        except Exception as error:  # The client passes on those of whichever HTTP library it has.
            raise self._unreachable(error) from None
        self._has_answered = True
        return answer

    def _meaning(self, error: SchemaRegistryError, purpose: str) -> StreamMILError:
        status, said = error.http_status_code, self._shown(error.error_message)
        if status == 429:
            return TryAgainLater(f"{self.name} is limiting our requests (HTTP 429).")
        if status == 408 or status >= 500:
            return TryAgainLater(f"{self.name} is failing (HTTP {status}: {said}).")
        if status == 401:
            return RegistryError(
                f"{self.name} refused the credentials (HTTP 401); give the right ones, as in "
                "--registry-setting basic.auth.user.info=USER:PASSWORD."
            )
        if status in (403, 405, 409, 413, 422):
            sentence = f"{self.name} does not let us {purpose} (HTTP {status}: {said})"
            return Refused(f"{sentence}; ask its administrator for that right.", status, said)
        return self._no_registry(f"HTTP {status} when asked to {purpose}")

    def _unreachable(self, error: Exception) -> StreamMILError:
        said = self._shown(error) or type(error).__name__
        if isinstance(error, OAuthTokenError) and _LOGIN_REFUSED.search(str(error)):
            return RegistryError(
                f"No token was given for the registry ({said}); check the bearer.auth settings."
            )
        if _TLS_REFUSED.search(str(error)):
            return RegistryError(
                f"{self.name} cannot be reached over TLS ({said}); check --registry, and "
                "--registry-setting ssl.ca.location=FILE."
            )
        return TryAgainLater(f"{self.name} does not answer ({said}).")

    def _no_registry(self, answer: str) -> StreamMILError:
        """At first this is a wrong URL. Later it is a gateway whose registry is away."""
        if self._has_answered:
            return TryAgainLater(f"{self.name} answers with {answer}.")
        return RegistryError(
            f"{self.name} answers with {answer}; check that --registry is the base URL of "
            "Confluent's API, under which /subjects answers."
        )

    def _shown(self, said: object) -> str:
        return " ".join(self._access.without_secrets(str(said)).split())[:400].rstrip(".")


def _schema(document: Document) -> Schema:
    return Schema.from_dict(document.as_request())
