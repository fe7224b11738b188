"""Policies to start from. Each is a file here, whose first line says what it is."""

from importlib.resources import files


def presets() -> dict[str, str]:
    """The text of each preset, by name."""
    found = sorted(files(__name__).iterdir(), key=lambda file: file.name)
    return {
        file.name.removesuffix(".yaml"): file.read_text(encoding="utf-8")
        for file in found
        if file.name.endswith(".yaml")
    }
