"""Write a file aside and move it into place, so that a failed write leaves the old one."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fitmesh_io.errors import FileFormatError


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """Yield a stand-in for `path`. It, and files written beside it, move into place on success."""
    if path.is_dir():
        raise FileFormatError("it is a folder")
    path.parent.mkdir(parents=True, exist_ok=True)
    real = path.resolve()  # A symbolic link is written through, not replaced.
    with tempfile.TemporaryDirectory(prefix=".fitmesh-", dir=real.parent) as folder:
        main = Path(folder, path.name)
        yield main
        for draft in sorted(Path(folder).rglob("*"), key=lambda draft: draft == main):
            if draft.is_file():
                target = real if draft == main else real.parent / draft.relative_to(folder)
                target.parent.mkdir(parents=True, exist_ok=True)
                with suppress(OSError):
                    shutil.copymode(target, draft)
                draft.replace(target)
