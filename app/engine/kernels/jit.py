"""How kernels are compiled, and where they are kept.

Numba's disk cache notices an edit only in a kernel's own file. So a kernel may call only kernels of its own file
and `primitives`. That file, the numbers that the kernel's module imports, and the fields of the named tuples that it
imports or is given, all go into the name or the key of the cached kernel.
"""

import functools
import hashlib
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_PRIMITIVES = Path(__file__).with_name("primitives.py").read_bytes()
_CHECKSUM_MARK = b"\nseedbed-sha256:"


def _field_names(types: Iterable[Any]) -> Iterator[tuple[str, ...]]:
    """Numba tells named tuples apart by class and field types, so it would miss two arrays that change places."""
    for each in types:
        if isinstance(each, numba.types.BaseNamedTuple):
            yield tuple(each.fields)
        if isinstance(each, numba.types.BaseTuple):
            yield from _field_names(each.types)


def _cache_at(place: Any) -> Any:
    """The class of numba's cache in one place. Unlike numba's own, it takes a folder that cannot be written."""

    class Locator(place):  # type: ignore[misc]
        @classmethod
        def from_function(cls, function: Callable[..., Any], file: str) -> Any:
            return cls(function, file)

    class Storage(numba.core.caching.CompileResultCacheImpl):  # type: ignore[misc]
        _locator_classes = (Locator,)

    class Files(numba.core.caching.IndexDataCacheFile):  # type: ignore[misc]
        """Damaged machine code still unpickles, and then crashes the process. So a checksum follows the pickle."""

        def _dump(self, content: Any) -> bytes:
            pickled: bytes = super()._dump(content)
            return pickled + _CHECKSUM_MARK + hashlib.sha256(pickled).digest()

        def _load_data(self, name: str) -> Any:
            pickled, mark, checksum = Path(self._data_path(name)).read_bytes().rpartition(_CHECKSUM_MARK)
            # A file without the mark is an earlier release's, or has lost its end and will not unpickle.
            return None if mark and checksum != hashlib.sha256(pickled).digest() else super()._load_data(name)

    class Cache(numba.core.caching.FunctionCache):  # type: ignore[misc]
        _impl_class = Storage

        def __init__(self, function: Callable[..., Any]) -> None:
            super().__init__(function)
            self._cache_file.__class__ = Files

        def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
            arguments, _ = numba.core.sigutils.normalize_signature(signature)
            return (*super()._index_key(signature, codegen), *_field_names(arguments))

    return Cache


@functools.cache
def _places() -> list[Any]:
    caching = numba.core.caching
    chosen = [caching.UserProvidedCacheLocator] if numba.config.CACHE_DIR else []
    return [_cache_at(place) for place in (*chosen, caching.InTreeCacheLocator, caching.UserWideCacheLocator)]


@contextmanager
def _optional() -> Iterator[None]:
    """Numba may change the classes that the cache is built on. Kernels are then compiled at each start."""
    try:
        yield
    except Exception as error:
        warnings.warn(f"Kernels cannot be kept on disk with numba {numba.__version__}: {error!r}", stacklevel=1)


class _KernelCache:
    """Reads from every place, such as a read-only image, and writes to the first that allows it."""

    cache_path = None  # numba's `stats` asks for it

    def __init__(self, function: Callable[..., Any]) -> None:
        self._caches = [place(function) for place in _places()]

    def load_overload(self, signature: Any, context: Any) -> Any:
        for cache in self._caches:
            with suppress(Exception):  # unpickling a damaged file can raise anything
                if (compiled := cache.load_overload(signature, context)) is not None:
                    return compiled
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        for cache in self._caches:
            with _optional(), suppress(OSError):
                try:
                    cache.save_overload(signature, compiled)
                except Exception:  # the index is damaged, or names a tuple that has since moved
                    cache.flush()
                    cache.save_overload(signature, compiled)
                return


def _compiled_in(names: dict[str, Any]) -> Iterator[tuple[str, object]]:
    """What a kernel can take from its module's names, and then holds as a constant."""
    for name, value in sorted(names.items()):
        if isinstance(value, int | float):
            yield name, value
        elif isinstance(value, type) and issubclass(value, tuple) and hasattr(value, "_fields"):
            yield name, (value.__module__, value.__name__, value._fields, getattr(value, "_field_defaults", None))


def kernel(function: Function) -> Function:
    """Compiles on first use, releases the GIL, and is cached on disk wherever that is possible."""
    constants = repr(list(_compiled_in(function.__globals__)))
    function.__qualname__ += "_" + hashlib.sha256(_PRIMITIVES + constants.encode()).hexdigest()[:8]
    dispatcher = numba.njit(function, nogil=True, error_model="numpy")
    with _optional():
        dispatcher._cache = _KernelCache(function)
    return cast(Function, dispatcher)
