"""Objects as bytes, with the users' own code inside."""

import io
import marshal
import sys
from types import CodeType
from typing import Any

import cloudpickle

from mtrisim.errors import InputError
from mtrisim.scenario.user_code import is_users


class UnpackableError(InputError):
    """A plug-in holds something that cannot leave this process."""


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Keeps the file names in code, which cloudpickle drops and a traceback needs."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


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
        _Pickler(packed := io.BytesIO()).dump(value)
        return packed.getvalue()
    except Exception as error:
        raise UnpackableError(
            f"a plug-in cannot be sent to workers: {error}. Make such things in the policy's "
            "`start`, or run with one job."
        ) from None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
