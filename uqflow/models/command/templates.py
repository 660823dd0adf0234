"""`{{ R }}` in a solver's input file or argument becomes the value of the input R."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from uqflow.core.inputs_record import Constant
from uqflow.errors import ModelError, suggest
from uqflow.io.text.decoding import detect_encoding
from uqflow.models.command.numbers import NumberStyle, Short

# As in Jinja, {{ "{{" }} is the way to write the two braces themselves.
_PLACEHOLDER = re.compile(r"""\{\{[ \t]*(?:(["'])(\{\{|\}\})\1|([^{}\n]*?))[ \t]*\}\}""")
_FIELD_END = re.compile(r"[\s,;]|\{\{|$")
_WORD = re.compile(r"(?<![\w.])[^\W\d]")


@dataclass(frozen=True)
class Template:
    text: str
    source: str  # as messages name it
    numbers: NumberStyle = field(default_factory=NumberStyle)
    encoding: str = "utf-8"

    @classmethod
    def of_file(cls, data: bytes, source: str, numbers: NumberStyle | None = None) -> "Template":
        """All but the placeholders comes back byte for byte, whatever the code page."""
        encoding = detect_encoding(data)
        if not encoding.startswith(("utf-16", "utf-32")):
            encoding = "utf-8"
        try:
            text = data.decode(encoding, "surrogateescape")
        except UnicodeError:
            raise ModelError(f"templates: {source} is not text; list it in files") from None
        return cls(text, source, numbers or NumberStyle(), encoding)

    @property
    def is_fixed(self) -> bool:
        return not any(self._placeholders())

    @property
    def names(self) -> set[str]:
        """What its placeholders may name, whether or not there are such inputs."""
        texts = {match[3] for match in self._placeholders()}
        return texts | {text.partition(":")[0].strip() for text in texts}

    def formats(self) -> Iterator[tuple[str, str]]:
        """Each name that is written in a format, with that format."""
        for match in self._placeholders():
            name, _, style = (part.strip() for part in match[3].partition(":"))
            if style or self.numbers.format:
                yield name, style or self.numbers.format

    def used(self, names: Sequence[str]) -> set[str]:
        """The inputs that it names. Any other placeholder is refused."""
        return {self._parse(match, names)[0] for match in self._placeholders()}

    def render(self, values: Mapping[str, Constant]) -> str:
        def fill(match: re.Match[str]) -> str:
            if not _is_placeholder(match):
                return match[2] or match[0]
            name, style = self._parse(match, list(values))
            return self._write(values[name], style, match)

        return _PLACEHOLDER.sub(fill, self.text)

    def render_bytes(self, values: Mapping[str, Constant]) -> bytes:
        return self.render(values).encode(self.encoding, "surrogateescape")

    def _placeholders(self) -> Iterator[re.Match[str]]:
        return filter(_is_placeholder, _PLACEHOLDER.finditer(self.text))

    def _parse(self, match: re.Match[str], names: Sequence[str]) -> tuple[str, str]:
        if match[3] in names:
            return match[3], ""
        name, _, style = (part.strip() for part in match[3].partition(":"))
        if name not in names:
            remedy = suggest(name, names)
            if not name.isidentifier():
                remedy = (
                    "a placeholder holds one name and no formula; name that under "
                    "[model.derived], or write two braces as {{ '{{' }}"
                )
            raise ModelError(f"{self._where(match)} is not an input; {remedy}")
        if not any(_fits(example, style) for example in (1.0, 1, "a")):
            raise ModelError(f"{self._where(match)} has no valid format; try {{{{ {name}:.6e }}}}")
        return name, style

    def _write(self, value: Constant, style: str, match: re.Match[str]) -> str:
        if style and not _fits(value, style):
            raise ModelError(f"{self._where(match)} cannot write {value!r}; change the format")
        text = format(value, style) if style else self.numbers.write(value)
        if isinstance(value, Short) and _FIELD_END.match(self.text, match.end()):
            # A format may be there to keep the columns in place.
            return str(value).ljust(len(text)) if len(str(value)) < len(text) else text
        return text

    def _where(self, match: re.Match[str]) -> str:
        line = self.text.count("\n", 0, match.start()) + 1
        return f"{self.source}{f', line {line}' if chr(10) in self.text else ''}: {match[0]}"


def _is_placeholder(match: re.Match[str]) -> bool:
    """With no word in it, such as the array {{1, 2e3}}, it is the solver's own syntax."""
    return bool(match[3] and _WORD.search(match[3]))


def _fits(value: Constant, style: str) -> bool:
    try:
        format(value, style)
    except (TypeError, ValueError):
        return False
    return True
