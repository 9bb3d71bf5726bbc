"""Atomic writes."""

import errno
import hashlib
import os
import stat
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TypeVar

from dprobgd.errors import InputError

_ACCESS_LIST = "system.posix_acl_access"
_OPEN_FILES_BLOCK = os.name == "nt"
# A virus scanner or a backup may keep a small file open for about this long.
_PATIENCE_SECONDS = 10
_PAUSE_SECONDS = 0.02
T = TypeVar("T")


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace `path` whole or not at all, whatever other writers, a full disk or a power cut do.

    The new file is at no moment open to anyone to whom the old one was closed.
    """
    if path.exists() and not path.is_file():
        raise InputError(f"cannot write {path}: it is not a regular file")
    path = path.resolve()
    draft, is_new = (
        path.with_name(f"{_draft_prefix(path)}{uuid.uuid4().hex}.tmp"),
        not path.exists(),
    )
    try:
        with open(draft, "xb", opener=partial(os.open, mode=0o666 if is_new else 0o000)) as file:
            if not is_new:
                _copy_permissions(path, draft)
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        patiently(partial(draft.replace, path))
    finally:
        draft.unlink(missing_ok=True)
    _sync_folder(path.parent)


def _draft_prefix(path: Path) -> str:
    """The start of the names of a file's drafts. The file's own name might make those too long."""
    return f".{hashlib.sha256(os.fsencode(path.name)).hexdigest()[:16]}."


def clear_drafts(path: Path) -> None:
    """Delete the drafts that killed writers left of `path`. No other writer may be at work on it."""
    path = path.resolve()
    for draft in path.parent.glob(f"{_draft_prefix(path)}*.tmp"):
        with suppress(OSError):
            draft.unlink()


def patiently(action: Callable[[], T]) -> T:
    """Windows refuses to replace a file that is being read, or to read one that is being replaced.

    Either takes a moment, so there `action` is tried again for a while.
    """
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while _OPEN_FILES_BLOCK and time.monotonic() < deadline:
        with suppress(PermissionError):
            return action()
        time.sleep(_PAUSE_SECONDS)
    return action()


def _copy_permissions(original: Path, draft: Path) -> None:
    old = original.stat()
    mode = stat.S_IMODE(old.st_mode)
    if hasattr(os, "chown"):
        # Only root may change a file's owner, but a member of a group may assign the file to that group.
        # So the group is tried alone first.
        for owner in (-1, old.st_uid):
            with suppress(OSError):
                os.chown(draft, owner, old.st_gid)
    if draft.stat().st_gid != old.st_gid:
        # The old group's rights must not pass to a different group, so that group gets no more than the
        # rights of all other users.
        mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
    elif hasattr(os, "getxattr"):
        # The draft may have inherited an access list from its folder.
        with suppress(OSError):
            os.removexattr(draft, _ACCESS_LIST)
        with suppress(OSError):
            os.setxattr(draft, _ACCESS_LIST, os.getxattr(original, _ACCESS_LIST))
    draft.chmod(mode)


def _sync_folder(folder: Path) -> None:
    """Flush the folder, without which a rename may not reach the disk. Windows cannot open a folder."""
    if os.name != "posix":
        return
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        # If the folder is unreadable, or its file system cannot flush one, all file systems are flushed.
        if error.errno not in (errno.EACCES, errno.EINVAL, errno.ENOTSUP):
            raise
        os.sync()
