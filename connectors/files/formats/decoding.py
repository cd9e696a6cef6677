"""Works out a text file's encoding, and reads it in blocks of whole lines."""

import codecs
import io
import re
from collections.abc import Iterator

from tickcast.connectors.files.formats.inputs import Input
from tickcast.engine.base.errors import TickcastError

MAX_LINE = 8_000_000
_BLOCK = 1 << 21
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Western text has an accent here and there. Other alphabets give runs of high bytes, and damaged UTF-8 valid pairs.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\x9f\xa1-\xbf]|[\x81\x8d\x8f\x90\x9d]")


def find_encoding(source: Input, given: str | None, notes: list[str]) -> str:
    head = source.head(4096)
    if marked := next((name for mark, name in _MARKS if head.startswith(mark)), None):
        return marked
    if given:
        return given
    for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if head and high_bytes.count(0) > 0.3 * len(head):
            return name
    if sum(byte < 9 or 13 < byte < 27 for byte in head) > 2 + len(head) // 20:
        raise TickcastError(f"{source.name} is not text, a workbook or Parquet. Save it as one of those.")
    if _is_utf8(source):
        return "utf-8"
    row = 1
    for block in _byte_blocks(source):
        if match := _NOT_WESTERN.search(block):
            row += block.count(b"\n", 0, match.start())
            raise TickcastError(
                f"{source.name}, row {row}: the text is not all UTF-8, nor Western European. "
                "Set data.encoding, for instance to utf-8, cp1251, gbk or shift_jis."
            )
        row += block.count(b"\n")
    notes.append(f"{source.name} is not UTF-8, and is read as Windows-1252. If names look wrong, set data.encoding.")
    return "cp1252"


def _byte_blocks(source: Input) -> Iterator[bytes]:
    unbroken = 0
    with source.open() as stream:
        while block := stream.read(_BLOCK):
            unbroken = 0 if b"\n" in block or b"\r" in block else unbroken + len(block)
            if unbroken > 4 * MAX_LINE:
                return  # reading it as text will refuse it
            yield block


def _is_utf8(source: Input) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for block in _byte_blocks(source):
            decoder.decode(block)
    except UnicodeDecodeError:
        return False
    return True


def text_blocks(source: Input, encoding: str, size: int = _BLOCK) -> Iterator[tuple[int, str]]:
    """The number of each block's first line, and its text, with every line end as a line feed."""
    row = 1
    with source.open() as stream:
        text = io.TextIOWrapper(stream, encoding, errors="replace")
        while block := text.read(size):
            block += _rest_of_line(text, source)
            quotes, limit = block.count('"'), len(block) + 100_000
            while quotes % 2 and len(block) < limit and (line := _rest_of_line(text, source)):  # a break in a cell
                block, quotes = block + line, quotes + line.count('"')
            if (place := block.find("\ufffd")) >= 0:
                row += block.count("\n", 0, place)
                raise TickcastError(
                    f"{source.name}, row {row}: a character is not valid {encoding}. Mend it, or set data.encoding."
                )
            yield row, block.replace("\ufeff", "")
            row += block.count("\n")


def _rest_of_line(text: io.TextIOWrapper, source: Input) -> str:
    line = text.readline(MAX_LINE)
    if len(line) == MAX_LINE:
        raise TickcastError(f"{source.name} has a line of over {MAX_LINE:,} characters, which is the limit.")
    return line
