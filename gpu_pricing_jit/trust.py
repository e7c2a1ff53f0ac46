"""Whether another ordinary user could put code of their own at a path, by writing it or a folder above it."""

import os
import stat
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

_INSTALLATION = Path(os.path.realpath(__file__)).parent
_WINDOWS = os.name == "nt"


def objection(path: Path) -> str | None:
    """Why the path cannot be trusted, if it cannot. It must be free of links, and need not exist yet."""
    if _WINDOWS:
        return _objection_on_windows(path)
    # From the top, so that nobody else can change a step once it has been passed.
    for place in (*reversed(path.parents), path):
        try:
            status = os.lstat(place)
        except OSError:
            return None  # nothing can be read from there either
        if status.st_uid not in _trusted_users():
            return f"{place} belongs to another user"
        # In a sticky folder, such as /tmp, others may add entries but not replace ours.
        if _others_can_write(place, status) and (place == path or not status.st_mode & stat.S_ISVTX):
            return f"other users can write to {place}"
    return None


def _trusted_users() -> set[int]:
    return {0, os.geteuid(), *_installers()}


@cache
def _installers() -> set[int]:
    """Those who own the installation, or a folder above it, could as well change its source."""
    owners = set()
    for place in (_INSTALLATION, *_INSTALLATION.parents):
        with suppress(OSError):
            owners.add(os.stat(place).st_uid)
    return owners


def _others_can_write(place: Path, status: os.stat_result) -> bool:
    if status.st_mode & stat.S_IWOTH:
        return True
    # With an access list, the group's bits are the most that anyone on the list may do.
    return bool(status.st_mode & stat.S_IWGRP) and (_has_access_list(place) or not _is_private(status.st_gid))


def _has_access_list(place: Path) -> bool:
    try:
        return hasattr(os, "listxattr") and "system.posix_acl_access" in os.listxattr(place)
    except OSError:
        return False


@cache
def _is_private(number: int) -> bool:
    """Whether a group is a trusted user's own. Its name must say so: a directory service may hide members."""
    import grp
    import pwd

    try:
        group = grp.getgrgid(number)
    except KeyError:
        return number == os.getegid() == os.geteuid()  # a container's user, who has no name either
    try:
        members = [pwd.getpwnam(name) for name in (group.gr_name, *group.gr_mem)]
    except KeyError:
        return False
    members += [user for user in pwd.getpwall() if user.pw_gid == number]
    return members[0].pw_gid == number and {user.pw_uid for user in members} <= _trusted_users()


def _objection_on_windows(path: Path) -> str | None:
    """Python shows no access lists there, so only places that Windows itself keeps from others count."""
    named = [os.environ.get(name) for name in ("USERPROFILE", "LOCALAPPDATA", "PROGRAMFILES")]
    if any(path.is_relative_to(os.path.realpath(top)) for top in (*named, sys.prefix, _INSTALLATION) if top):
        return None
    return "outside your profile, Program Files and the installation, other users may be able to write to it"
