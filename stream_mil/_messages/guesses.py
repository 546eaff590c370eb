"""Telling, by its name and values, a field of numbers that are no quantity.

Names cannot settle every case. A doubtful field is left alone, as that loses nothing, and the user
is told which option bins it.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

AN_ID, A_TIMESTAMP, A_DATE = "an id", "a timestamp", "a date"
A_CODE, A_FLAG, MAYBE_A_TIME = "a code", "a flag of 0 and 1", "perhaps a date or time"
# Such fields do hold numbers, so a pattern that matches one takes it.
GUESSES = frozenset({AN_ID, A_TIMESTAMP, A_DATE, A_CODE, A_FLAG, MAYBE_A_TIME})

ENOUGH_TO_JUDGE = 20
_MOSTLY = 0.9
_YEAR_2000, _YEAR_2050 = 946_684_800, 2_524_608_000


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_ID_WORDS = _set(
    "id uid uuid guid pk zip zipcode postcode postalcode phone pid ppid tid gid ssn sku ean upc "
    "isbn imei imsi msisdn lsn txid xid scn seq seqno seqnum sequence serial"
)
# "id" ends many plain words, such as "paid" and "humid", so it needs one of these before it.
_OWNERS = (
    "user|customer|cust|client|account|acct|order|product|item|device|sensor|session|request|event|"
    "message|msg|trans|transaction|tx|txn|trace|span|tenant|org|group|member|employee|emp|store|"
    "shop|vendor|node|host|job|task|process|thread|parent|row|record|movie|post|page|patient|"
    "invoice|card|phone|serial|ticket|tracking|flight|routing|policy|part|model|house|case|sequence"
)
_JOINED_ID = re.compile(f"({_OWNERS})(id|number|num|no|nr|nbr)")
_NUMBER_WORDS = _set("number num no nr nbr")
_COUNTER_WORDS = _set("idx index key no nr number offset row")
_CODE_WORDS = _set(
    "code port srcport dstport sport dport version ver revision status statuscode errno errorcode "
    "protocol proto partition type flags"
)
_TIME_WORDS = _set("timestamp ts datetime unixtime date at")
_MOMENT_WORDS = _set("time epoch created updated modified millis ms")
_AMOUNT_WORDS = _set(
    "bytes byte octets bits packets count counter total size amount balance revenue mem memory "
    "used free recv sent rx tx"
)
_DAY_WORDS = _set("date day dob born birth birthday birthdate on since until due")


def guess_about(name: str, numbers: Sequence[float]) -> str | None:
    """What a field seems to be, given its numbers in their order. None for a quantity."""
    words = _words(name)
    if _is_timestamp(words, numbers):
        return A_TIMESTAMP
    if not all(math.isfinite(number) and number.is_integer() for number in numbers):
        return None
    if _is_id(words, numbers):
        return AN_ID
    if _is_code(words):
        return A_CODE
    return A_FLAG if set(numbers) == {0, 1} else None


def may_be_a_time(name: str, values: Sequence[Any]) -> bool:
    """Whether a column may be a date or a time, which Debezium without schemas writes as counts."""
    # 0 may stand for no value, as it does for a null in Protobuf.
    numbers = [value for value in values if type(value) in (int, float) and value]
    if not numbers or float in map(type, values):
        return False
    low, high, words = min(numbers), max(numbers), _words(name)
    if not _AMOUNT_WORDS.isdisjoint(words):
        return False
    named_day = not _DAY_WORDS.isdisjoint(words) and 1000 < max(high, -low) < 3_000_000
    days_from_1990_to_2040 = low >= 7305 and high < 25_567
    whole_seconds = high >= 10**7 and all(number % 1000 == 0 for number in numbers)
    return named_day or days_from_1990_to_2040 or whole_seconds or max(high, -low) >= 10**10


def _words(name: str) -> list[str]:
    found = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", name.rpartition(".")[2])
    return [word.lower() for word in found] or [""]


def _is_timestamp(words: Sequence[str], numbers: Sequence[float]) -> bool:
    low, high = min(numbers), max(numbers)
    if words[-1] in ("timestamp", "datetime", "unixtime"):
        return True
    # Short names need the values' support: AT may be the ambient temperature.
    if words[-1] in _TIME_WORDS and (low >= 10**7 or _counts_up(numbers)):
        return True
    # Seconds, or their thousandths, millionths or billionths, since 1970
    if not any(low / per >= _YEAR_2000 and high / per < _YEAR_2050 for per in (1, 1e3, 1e6, 1e9)):
        return False
    if words[-1] in _MOMENT_WORDS:
        return True
    if not _AMOUNT_WORDS.isdisjoint(words) and (_TIME_WORDS | _MOMENT_WORDS).isdisjoint(words):
        return False  # A counter of bytes passes through that range too.
    rising = sum(a <= b for a, b in pairwise(numbers)) >= _MOSTLY * (len(numbers) - 1)
    return low < high and (rising or high - low < 0.02 * low)


def _main_word(words: Sequence[str]) -> str:
    """The last one, but for an ending such as that of `port_number` or `zip5`."""
    is_ending = len(words) > 1 and (words[-1].isdigit() or words[-1] in _NUMBER_WORDS)
    return words[-2] if is_ending else words[-1]


def _is_code(words: Sequence[str]) -> bool:
    return _main_word(words) in _CODE_WORDS and "of" not in words  # "lines of code" is a count.


def _is_id(words: Sequence[str], numbers: Sequence[float]) -> bool:
    if _main_word(words) in _ID_WORDS or (words[0] == "id" and _AMOUNT_WORDS.isdisjoint(words)):
        return True
    if any(_JOINED_ID.fullmatch("".join(words[-n:])) for n in (1, 2)):
        return True
    if len(numbers) < ENOUGH_TO_JUDGE or len(set(numbers)) < len(numbers):
        return False
    # Every value differs. So do those of a measurement that is sorted, hence the further signs.
    unnamed = words[-1] in ("", "0")  # As pandas saves its index
    huge = min(numbers) >= 2**40 and _AMOUNT_WORDS.isdisjoint(words)
    return words[-1] in _COUNTER_WORDS or huge or (unnamed and _counts_up(numbers))


def _counts_up(numbers: Sequence[float]) -> bool:
    return len(numbers) >= ENOUGH_TO_JUDGE and all(a < b for a, b in pairwise(numbers))
