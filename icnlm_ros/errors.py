"""The errors that a user can act on."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class IcnlmError(Exception):
    """A fault in the input or the installation. The text is one line: what, why, the remedy."""


class MissingOptionError(IcnlmError):
    """The data is intact, but ambiguous without an option. Such a drive is never skipped."""


class DamageError(IcnlmError):
    """A recording is damaged. Pass only the cause, since the remedy is appended."""

    def __str__(self) -> str:
        return f"{super().__str__()}; copy the recording again from its source, or leave it out"


class SetAsideError(IcnlmError):
    """A result is complete, but was saved at ``place`` instead of the requested path."""

    def __init__(self, text: str, place: Path) -> None:
        super().__init__(text)
        self.place = place


def one_line(error: BaseException) -> str:
    """Return the text of any exception as a single line."""
    if isinstance(error, OSError) and error.strerror:  # without its "[Errno 28]"
        return ": ".join(map(str, filter(None, [error.filename, error.strerror])))
    return " ".join(str(error).split()) or type(error).__name__


@contextmanager
def needs_extra(extra: str, purpose: str) -> Iterator[None]:
    """Turn a missing module into an error that names the pip extra which brings it."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise IcnlmError(
            f"{purpose} needs the [{extra}] extra ({error.name} is missing): "
            f"run pip install '.[{extra}]' in the icnlm_ros checkout"
        ) from error
