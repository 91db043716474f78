"""From the bytes that an editor saved to a TOML table with the keys spelt one way."""

import codecs
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from hmfmpi.errors import InputError
from hmfmpi.wording import nearest_name

LARGEST_FILE = 1_000_000
#: The parser's time grows as the square of the parts of a dotted key. A campaign needs two.
_DEEP_KEY = re.compile(r"""\.(?:[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\.){16}""")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def about(path: Path) -> Iterator[None]:
    """Puts the file's name before any refusal."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(
            f"Cannot read the campaign file {path}: {error.strerror}. `hmfmpi example demo` prints one."
        ) from None
    if len(raw) > LARGEST_FILE:
        raise InputError(f"{path} is over the limit of 1 MB for a campaign file. Is it the right file?")
    return decoded(raw)


def decoded(raw: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding or "utf-8-sig", "replace" if encoding else "strict")
    except UnicodeDecodeError:
        text = raw.removeprefix(codecs.BOM_UTF8).decode("latin-1")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


def parse_toml(text: str) -> dict[str, object]:
    import tomllib  # a stored campaign needs none

    if deep := _DEEP_KEY.search(re.sub(r"(?m)^[ \t]*#.*", "", text)):
        raise InputError(f"a key has more than 16 dotted parts: {deep[0][:40]!r}. Write key = value under a [section].")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        lines, words = text.split("\n"), str(error).replace(",", "").split()
        number = words[words.index("line") + 1] if "line" in words[:-1] else ""
        line = lines[int(number) - 1] if number.isdigit() else text.rstrip().rpartition("\n")[2]
        raise InputError(
            f"not valid TOML: {error}: {line.strip()[:80]!r}. Write each key once, as key = value, with text in "
            "straight quotes and lists in brackets."
        ) from None


def spelt(word: str) -> str:
    """The one spelling of a key: lower case, British, with underscores."""
    word = word.strip().lower().replace("-", "_").replace(" ", "_").replace("iza", "isa").replace("ize", "ise")
    return "particles" if word == "n" else word


def respell(table: Mapping[str, object], sections: Mapping[str, Iterable[str]], section: str = "") -> dict[str, object]:
    """`sections` lists each section's keys, and under "" those at the top. Any other key is refused."""
    result: dict[str, object] = {}
    for typed, value in table.items():
        key = spelt(typed)
        if key in result:
            raise InputError(f"{key} is given twice, once as {typed}. Keep one.")
        if not section and key and key in sections:
            if not isinstance(value, dict):
                raise InputError(f"{typed} must be a section: write [{key}] on a line of its own.")
            value = respell(value, sections, key)
        elif key not in sections[section]:
            raise InputError(_unknown(typed[:100], section, sections))
        result[key] = value
    return result


def _unknown(typed: str, section: str, sections: Mapping[str, Iterable[str]]) -> str:
    def place(name: str) -> str:
        return f"in [{name}]" if name else "at the top, before any section"

    homes = {key: name for name, keys in sections.items() for key in keys}
    if spelt(typed) in homes:
        return f"{typed} belongs {place(homes[spelt(typed)])}, not {place(section)}."
    nearest = nearest_name(spelt(typed), sections[section]) or nearest_name(spelt(typed), homes)
    if nearest is None:
        return f"unknown key {typed} {place(section)}. The keys there are {', '.join(sections[section])}."
    where = "" if homes[nearest] == section else f", {place(homes[nearest])}"
    return f"unknown key {typed} {place(section)}. Did you mean {nearest}{where}?"
