"""The version and the message definitions, read at run time from package.xml and msg/."""

from pathlib import Path
from xml.etree import ElementTree


def _root() -> Path:
    """Return the installed ``_share`` folder with package.xml and msg/, or else the checkout."""
    package = Path(__file__).parents[1]
    return package / "_share" if (package / "_share").is_dir() else package.parent


def version() -> str:
    return ElementTree.parse(_root() / "package.xml").findtext("version", "")


def message_definitions() -> dict[str, str]:
    """Return the text of each of this package's .msg files, by type name."""
    files = sorted((_root() / "msg").glob("*.msg"))
    return {f"icnlm_ros/msg/{file.stem}": file.read_text(encoding="utf-8") for file in files}
