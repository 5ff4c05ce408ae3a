"""The exceptions that montegrate raises itself. One from the integrand comes back as it was."""

import re

OPTION = re.compile(
    r"(?<![^\s(])--(method|precision|nonfinite|device) ([\w-]+)|(?<![^\s(])--([a-z][a-z-]{2,})( \d[\d.]*)?"
)


def with_keywords(message: str) -> str:
    """Spells the command's options as Python's arguments. Indented lines quote the user's formula."""

    def keyword(match: re.Match[str]) -> str:
        if match[1]:
            return f"{match[1]}={match[2]!r}"
        name = "params" if match[3] == "param" else match[3].replace("-", "_")
        return f"{name}={match[4].strip()}" if match[4] else f"`{name}`"

    message = re.sub(r"`--param (\w+)=1`", r'`params={"\1": 1}`', message)
    return "\n".join(line if line.startswith(" ") else OPTION.sub(keyword, line) for line in message.split("\n"))


class InputError(ValueError):
    """A formula, a variable or an option makes no sense."""

    def __init__(self, message: str) -> None:
        super().__init__(with_keywords(message))


class RunError(RuntimeError):
    """The run failed: at a NaN, for instance, or for want of a device."""

    def __init__(self, message: str) -> None:
        super().__init__(with_keywords(message))
