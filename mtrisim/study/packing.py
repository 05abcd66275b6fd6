"""Objects as bytes, with the users' own code inside."""

import sys
from typing import Any

import cloudpickle

from mtrisim.errors import InputError
from mtrisim.scenario.user_code import is_users


class UnpackableError(InputError):
    """A plug-in holds something that cannot leave this process."""


def pack(value: Any) -> bytes:
    """A pickle that loads wherever mtrisim and the libraries that it imports are installed."""
    registered = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
    modules = [
        module
        for name, module in list(sys.modules.items())
        if name not in registered and is_users(module) and module.__name__ == name
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(value)
    except Exception as error:
        raise UnpackableError(
            f"a plug-in cannot be sent to workers: {error}. Make such things in the policy's "
            "`start`, or run with one job."
        ) from None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
