"""Reading a text file, parsing it as TOML, and giving each of its keys one spelling."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from hmfmpi.errors import InputError
from hmfmpi.wording import nearest_name

#: The limit on a campaign file or a file of code, in bytes.
LARGEST_FILE = 1_000_000
#: The parser's time grows as the square of the parts of a dotted key. A campaign needs two.
_DEEP_KEY = re.compile(r"""\.(?:[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\.){16}""")
_OTHER_ENCODINGS = ["utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]


@contextmanager
def errors_naming(path: Path) -> Iterator[None]:
    """Put the file's name before the message of any InputError that is raised in this context."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_text(path: Path) -> str:
    """Return the text of a campaign file."""
    try:
        with path.open("rb") as file:
            raw = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(
            f"Cannot read the campaign file {path}: {error.strerror}. `hmfmpi example demo` prints one."
        ) from None
    if len(raw) > LARGEST_FILE:
        raise InputError(f"{path} is over the limit of 1 MB for a campaign file. Is it the right file?")
    return decode_text(raw)


def decode_text(raw: bytes) -> str:
    """Return the text in a file's bytes, with Unix line endings and ordinary spaces."""
    try:
        text = raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = None
    # The library goes by how much a reading looks like prose, so it can take the UTF-8 of "−1.5" for cp1252's "âˆ’1.5".
    # It is therefore asked only about other bytes. UTF-16 can pass for UTF-8, but then has null characters.
    if text is None or "\0" in text:
        from charset_normalizer import from_bytes

        # With no threshold, no reading is ruled out for its look, and Latin-1 always fits.
        text = str(from_bytes(raw, cp_isolation=_OTHER_ENCODINGS, threshold=math.inf).best())
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


def parse_toml(text: str) -> dict[str, object]:
    """Return the table that some TOML holds. An error quotes the line at fault."""
    import tomllib  # a stored campaign needs none

    if deep := _DEEP_KEY.search(re.sub(r"(?m)^[ \t]*#.*", "", text)):
        raise InputError(f"a key has more than 16 dotted parts: {deep[0][:40]!r}. Write key = value under a [section].")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        line = _line_at_fault(text, str(error))
        raise InputError(
            f"not valid TOML: {error}: {line.strip()[:80]!r}. Write each key once, as key = value, with text in "
            "straight quotes and lists in brackets."
        ) from None


def _line_at_fault(text: str, message: str) -> str:
    """Return the line that the parser's message names, or else the last."""
    if found := re.search(r"\(at line (\d+)", message):
        return text.split("\n")[int(found[1]) - 1]
    return text.rstrip().rpartition("\n")[2]


def standard_spelling(word: str) -> str:
    """Return the standard spelling of a key: lower case, British, with underscores."""
    word = word.strip().lower().replace("-", "_").replace(" ", "_")
    word = word.replace("iza", "isa").replace("ize", "ise")
    return "particles" if word == "n" else word


def standardise_keys(
    table: Mapping[str, object], sections: Mapping[str, Iterable[str]], section: str = ""
) -> dict[str, object]:
    """Return a table with its keys in their standard spelling, and refuse any key that is unknown.

    `sections` lists each section's keys, and under "" those at the top. `section` is the one that `table` holds.
    """
    result: dict[str, object] = {}
    for typed, value in table.items():
        key = standard_spelling(typed)
        if key in result:
            raise InputError(f"{key} is given twice, once as {typed}. Keep one.")
        if not section and key and key in sections:
            if not isinstance(value, dict):
                raise InputError(f"{typed} must be a section: write [{key}] on a line of its own.")
            value = standardise_keys(value, sections, key)
        elif key not in sections[section]:
            raise InputError(_unknown_key_message(typed[:100], section, sections))
        result[key] = value
    return result


def _unknown_key_message(typed: str, section: str, sections: Mapping[str, Iterable[str]]) -> str:
    """Return the error for a key that this section lacks, with the key or the section that was probably meant."""

    def place(name: str) -> str:
        return f"in [{name}]" if name else "at the top, before any section"

    section_of = {key: name for name, keys in sections.items() for key in keys}
    if standard_spelling(typed) in section_of:
        return f"{typed} belongs {place(section_of[standard_spelling(typed)])}, not {place(section)}."
    nearest = nearest_name(standard_spelling(typed), sections[section]) or nearest_name(
        standard_spelling(typed), section_of
    )
    if nearest is None:
        return f"unknown key {typed} {place(section)}. The keys there are {', '.join(sections[section])}."
    where = "" if section_of[nearest] == section else f", {place(section_of[nearest])}"
    return f"unknown key {typed} {place(section)}. Did you mean {nearest}{where}?"
