"""The objects of a JSON list or of JSON Lines, one at a time, however large the file."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ictp.data.parsing.values import quoted
from ictp.data.record import CutShortError, FrameError
from ictp.opening.text import open_text

MAX_ENTRY = 64_000_000  # characters; pymatgen takes about 30 million for the largest frame
_CHUNK = 1 << 16
_BETWEEN = re.compile(r"[\s,\[\]\ufeff]*")
_LONGEST_TOKEN = 10  # a fault this near the end of the text read so far may be a token cut in two


def json_objects(path: Path) -> Iterator[dict[str, Any]]:
    decoder = json.JSONDecoder()
    text, start, depth = "", 0, 0
    with open_text(path) as stream:
        while True:
            gap = _BETWEEN.match(text, start)
            assert gap
            start, depth = gap.end(), depth + gap[0].count("[") - gap[0].count("]")
            if start < len(text):
                if text[start] != "{":
                    raise FrameError(f"expected a JSON object at {quoted(text[start:])}")
                if decoded := _decode(decoder, text, start):
                    entry, start = decoded
                    yield entry
                    continue
            held = len(text) - start
            if held >= MAX_ENTRY:
                raise FrameError(f"the entry is longer than the limit of {MAX_ENTRY:,} characters")
            # Doubling keeps the time linear in the size of an entry.
            more = stream.read(min(max(held, _CHUNK), MAX_ENTRY - held))
            if not more:
                if held or depth > 0:
                    raise CutShortError(f"it ends inside {'an entry' if held else 'the list'}")
                return
            text, start = text[start:] + more.replace("\u2212", "-"), 0


def _decode(decoder: json.JSONDecoder, text: str, start: int) -> tuple[dict[str, Any], int] | None:
    """An object and its end, or None if the text stops before it does."""
    try:
        return decoder.raw_decode(text, start)
    except json.JSONDecodeError as error:
        if error.pos >= len(text) - _LONGEST_TOKEN or error.msg.startswith("Unterminated"):
            return None
        cause = f"{error.msg.lower()} at {quoted(text[error.pos :])}"
    except (ValueError, RecursionError):
        cause = "a number is too long, or the nesting too deep"
    raise FrameError(f"the JSON is damaged: {cause}")
