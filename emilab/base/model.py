"""The immutable base of every model object, and its plain-data form."""

import inspect
from collections.abc import Callable, Hashable, Mapping
from functools import cached_property, wraps
from typing import Any, ClassVar, Self

import numpy as np

from emilab.base.errors import COPYING, InputError, unknown_name
from emilab.base.units import check_angle, greatest_angle

#: Every model class that a file may name, by its `kind`.
KINDS: dict[str, type["Model"]] = {}
_VARIADIC = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
_STORING = (
    "a constructor sets `{}` once, itself or through super().__init__, "
    "and the class must annotate it unless it is an argument"
)


class Model:
    """An immutable value that its constructor's arguments describe in full.

    A subclass annotates its attributes and stores each argument under the argument's name, once.
    When the constructor has returned, only a private attribute can still be set.
    Copying, comparing, pickling and the plain-data record all follow from that.
    `class Ball(Model, kind="ball")` lets files name the class.
    """

    kind: ClassVar[str]
    parameters: ClassVar[Mapping[str, inspect.Parameter]] = {}
    _attributes: ClassVar[frozenset[str]] = frozenset()
    #: The class method that made the object, if one did, and its arguments.
    _made: tuple[str, dict[str, Any]]

    def __init_subclass__(cls, kind: str | None = None) -> None:
        _, *listed = inspect.signature(cls.__init__).parameters.values()
        named = {each.name: each for each in listed if each.kind not in _VARIADIC}
        if len(named) < len(listed):
            # `**keywords` stand for the base's optional arguments; alone or with `*values`, for all.
            whole = not named or any(each.kind is each.VAR_POSITIONAL for each in listed)
            for name, each in cls.parameters.items():
                if whole or each.default is not each.empty:
                    named.setdefault(name, each)
        cls.parameters = named
        cls._attributes = cls._attributes | set(inspect.get_annotations(cls)) | set(cls.parameters)
        for name, member in list(vars(cls).items()):
            if name == "__init__":
                setattr(cls, name, _sealing(_guarded(member, cls.__name__)))
            elif isinstance(member, classmethod) and not name.startswith("_"):
                setattr(cls, name, classmethod(_guarded(member.__func__, f"{cls.__name__}.{name}")))
        if kind is not None:
            if KINDS.get(kind, cls).__name__ != cls.__name__:
                raise TypeError(f"the kind {kind!r} already names {KINDS[kind].__name__}")
            cls.kind = kind
            KINDS[kind] = cls

    def __setattr__(self, name: str, value: Any) -> None:
        built = "_built" in self.__dict__
        if (built and not name.startswith("_")) or name in self.__dict__ or name not in self._attributes:
            remedy = f"use .replace({name}=...)" if built else _STORING.format(name)
            raise AttributeError(f"{type(self).__name__} is immutable: {remedy}")
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
        self.__dict__[name] = value

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable")

    def _check_built(self) -> None:
        """Called when the outermost constructor has returned, to refuse a subclass that cannot work."""

    def arguments(self) -> dict[str, Any]:
        """The constructor's arguments that rebuild this object."""
        return {name: getattr(self, name) for name in self.parameters}

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed, checked like a new object."""
        for name in changes.keys() - self.parameters.keys():
            raise unknown_name(f"{type(self).__name__} argument", name, self.parameters)
        return type(self)(**{**self.arguments(), **changes})

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (type(self), self.arguments())

    @cached_property
    def _key(self) -> tuple[type, Hashable]:
        return type(self), _hashable(self.arguments())

    @cached_property
    def _hash(self) -> int:
        return hash(self._key)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Model) and self._key == other._key)

    def __repr__(self) -> str:
        shown = (
            f"{name}={_brief(value)}"
            for name, value in self.arguments().items()
            if _hashable(value) != _hashable(self.parameters[name].default)
        )
        return f"{type(self).__name__}({', '.join(shown)})"

    def _in_brief(self) -> str:
        """What stands for the object in another's `repr`, where its own is too long."""
        return f"<{type(self).__name__}>"


def _guarded(maker: Callable[..., Any], title: str) -> Callable[..., Any]:
    """A constructor that suggests the nearest keyword for a misspelt one, and doubts angles in degrees."""
    _, *parameters = inspect.signature(maker).parameters.values()
    names = [parameter.name for parameter in parameters]
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
    angles = [(i, name, greatest) for i, name in enumerate(names) if (greatest := greatest_angle(name))]

    @wraps(maker)
    def guarded(owner: Any, /, *values: Any, **keywords: Any) -> Any:
        for name in keywords:
            if name not in names and not takes_any:
                raise unknown_name(f"{title} argument", name, names)
        made = maker(owner, *values, **keywords)
        if type(made) is owner:
            made.__dict__["_made"] = maker.__name__, dict(zip(names, values, strict=False), **keywords)
        for index, name, greatest in angles:
            check_angle(name, values[index] if index < len(values) else keywords.get(name), greatest)
        return made

    return guarded


def _sealing(initialise: Callable[..., Any]) -> Callable[..., None]:
    @wraps(initialise)
    def sealing(model: Model, /, *values: Any, **keywords: Any) -> None:
        initialise(model, *values, **keywords)
        if type(model).__init__ is sealing:  # and not a base class's, called by a subclass
            model.__dict__["_built"] = True
            model._check_built()

    return sealing


def _rebuild(cls: type[Model], arguments: dict[str, Any]) -> Model:
    token = COPYING.set(True)
    try:
        return cls(**arguments)
    finally:
        COPYING.reset(token)


def _hashable(value: Any) -> Hashable:
    if isinstance(value, np.ndarray):
        small = value.ndim == 1 and value.size <= 3 and not np.isnan(value).any()
        return tuple(value.tolist()) if small else (value.shape, value.tobytes())
    if isinstance(value, Mapping):
        return tuple((key, _hashable(item)) for key, item in value.items())
    if isinstance(value, tuple | list):
        return tuple(map(_hashable, value))
    return value


def _brief(value: Any) -> str:
    if isinstance(value, np.ndarray):
        if value.ndim <= 1 and value.size <= 3:
            return f"({', '.join(f'{x:.6g}' for x in value.flat)})"
        return f"<{' x '.join(map(str, value.shape))} values>"
    text = f"{value:.6g}" if isinstance(value, float) else repr(value)
    if len(text) <= 40:
        return text
    if isinstance(value, tuple | Mapping):
        return f"<{len(value)} item{'s' * (len(value) != 1)}>"
    return value._in_brief() if isinstance(value, Model) else f"<{type(value).__name__}>"


def to_record(value: Any) -> Any:
    """Models as nested dicts and lists with a `kind` each. Arrays stay arrays; None is left out."""
    if isinstance(value, Model):
        if KINDS.get(getattr(value, "kind", "")) is not type(value):
            raise InputError(f"{type(value).__name__} cannot be stored: its class declares no kind")
        return {"kind": value.kind, **to_record(value.arguments())}
    if isinstance(value, Mapping):
        return {key: to_record(item) for key, item in value.items() if item is not None}
    if isinstance(value, tuple | list):
        return [to_record(item) for item in value]
    return value
