"""Which of the parameters that a Gurobi model inherits, from its environment or gurobi.env, stay the user's.

Any other could end a solve early, or loosen what a proof relies on, and each version brings more. So they all
go back to their defaults.
"""

from collections.abc import Iterable
from typing import Any

# By how their names begin.
_LICENCE = ("CS", "Cloud", "ComputeServer", "JobID", "License", "Server", "TSPort", "Token", "User", "WLS")
_LOGGING = ("DisplayInterval", "LogFile", "LogToConsole", "OutputFlag", "Record")
_THREADS = ("ThreadLimit", "Threads")
_MEMORY = ("MemLimit", "Nodefile", "SoftMemLimit")
_KEPT = _LICENCE + _LOGGING + _THREADS + _MEMORY


def settings_for(model: Any, names: Iterable[str], environment_is_users: bool) -> dict[str, Any]:
    """What to set, in this order, on a model that starts as this new one does.

    It has one thread unless the user chose a number, and logs only to a file that the user named.
    """
    settings = {}
    for name in names:
        if not name.startswith(("_", *_KEPT)) and (facts := model.getParamInfo(name)):
            value, default = facts[2], facts[-1]
            if value != default:
                settings[name] = default
    inherited = model.Params
    # The flag of our own environment is ours.
    logs = bool(inherited.LogFile) and bool(inherited.OutputFlag or not environment_is_users)
    return settings | {"Threads": inherited.Threads or 1, "LogToConsole": 0, "OutputFlag": int(logs)}
