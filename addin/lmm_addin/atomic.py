"""Files are written whole or not at all."""

import os
import shutil
import uuid
from pathlib import Path

from lmm_engine.errors import InputError


def write_whole(path: Path, content: bytes) -> None:
    path = path.resolve()
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a file. Give a file's name.")
    if path.exists() and (path.with_name(f"~${path.name}").exists() or path.with_name(f".~lock.{path.name}#").exists()):
        raise InputError(
            f"{path.name} is open in Excel or Calc, which has locked it. Close it, or write to another file."
        )
    if path.exists() and not path.stat().st_mode & 0o200:
        raise InputError(f"{path.name} is read-only. Write to another file.")
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        os.replace(draft, path)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Check its folder, and close it if it is open."
        ) from None
    finally:
        if draft.exists():
            draft.unlink()
