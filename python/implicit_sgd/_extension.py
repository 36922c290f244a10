"""This package once more, over the native layer of another crate that has models of its own."""

import sys
from importlib import import_module
from types import ModuleType

import implicit_sgd

from . import _errors


def adopt(module: ModuleType, native: ModuleType) -> None:
    """Makes `module` a package with this one's files, so that their relative imports find `native`."""
    name = module.__name__
    if native.__version__ != implicit_sgd.__version__:
        raise ImportError(
            f"{name} was built for implicit-sgd {native.__version__}, but {implicit_sgd.__version__} is installed"
        )
    # Both packages raise the same exceptions, so that one `except` or filter serves them.
    shared = {"_native": native, "_errors": _errors}
    sys.modules.update({f"{name}.{part}": shared[part] for part in shared} | {name: module})
    vars(module).update(shared, __path__=list(implicit_sgd.__path__), __all__=list(implicit_sgd.__all__))
    for public in implicit_sgd.__all__:
        origin = getattr(getattr(implicit_sgd, public), "__module__", "._native").rpartition(".")[2]
        setattr(module, public, getattr(import_module(f"{name}.{origin}"), public))
