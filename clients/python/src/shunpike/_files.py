import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file to write, which takes the place of `path` unless the block raises."""
    if path.exists() and not path.is_file():
        # A pipe or a device, such as /dev/stdout.
        with path.open("wb") as file:
            yield file
        return
    target = path.resolve()
    draft = target.with_name(f"shunpike-{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
