"""Names and writes the pictures of a result."""

import io
from pathlib import Path

from tdse_xp.plotting.pictures import plot
from tdse_xp.recording.disk import replacing
from tdse_xp.recording.result import Result


def stem(output: Path) -> Path:
    """The path that the pictures of `output` are named after."""
    return output.with_suffix("") if output.suffix.lower() in (".h5", ".hdf5") else output


def picture_path(output: Path) -> Path:
    return Path(f"{stem(output)}.png")


def save_picture(result: Result, path: Path, *, kind: str = "overview", log: bool = True) -> None:
    # Drawn in memory, so that a kill has next to no time to leave a draft behind.
    picture = io.BytesIO()
    plot(result, kind=kind, log=log).savefig(picture, format=path.suffix[1:].lower())
    with replacing(path) as file:
        file.write(picture.getbuffer())
