"""Building models from plain data, led by their constructors' annotations. Nothing is evaluated."""

import inspect
import re
import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, Self, Union, Unpack, get_args, get_origin, get_type_hints

import numpy as np

from emilab.base import checks
from emilab.base.errors import InputError, located, suggestion, unknown_name
from emilab.base.limits import MOST_COILS, check_size
from emilab.base.model import KINDS, Model, to_record
from emilab.base.records import DEGREES, Live, join, merged
from emilab.base.units import greatest_angle

Maker = Callable[..., Any]
#: Functions that give a list of models, by the `kind` that names them.
HELPERS: dict[str, Maker] = {}
_WORDS = {int: "a whole number", float: "a number", str: "text in quotes", bool: "true or false"}


def from_record(record: Any, annotation: Any = Any, where: str = "") -> Any:
    """The value that `record` describes: the inverse of `to_record`.

    `annotation` is the type wanted, which settles the `kind` of a table that gives none. `where` is the
    record's dotted key, for messages.
    """
    if isinstance(record, Live):
        return record.value
    options = _options(annotation)
    classes = _models(options)
    if isinstance(record, Mapping):
        return _from_table(record, options, where)
    if isinstance(record, str) and str not in options and any(hasattr(cls, "preset") for cls in classes):
        return _from_table({"preset": record}, options, where)
    _check_plain(record, options, where)
    return _from_list(record, options, where) if isinstance(record, list) else record


def takes_list(annotation: Any) -> bool:
    """Whether an argument of this type may be a list."""
    return bool(_sequences(_options(annotation)))


@cache
def annotations(maker: Maker) -> dict[str, Any]:
    """The types of the arguments of a class or a function, and under "return" of what it gives."""
    if not isinstance(maker, type):
        return get_type_hints(maker)
    # A constructor may pass arguments on to a base class through `**keywords`.
    constructors = [vars(cls)["__init__"] for cls in reversed(maker.__mro__[:-1]) if "__init__" in vars(cls)]
    passed_on = getattr(maker, "parameters", {}).keys() - inspect.signature(maker).parameters.keys()
    inherited = {
        name: hint
        for each in constructors
        for name, hint in get_type_hints(each).items()
        if name in passed_on
    }
    return inherited | get_type_hints(maker.__init__)  # type: ignore[misc]


@cache
def keys_of(maker: Maker) -> dict[str, inspect.Parameter]:
    """The parameters of a class or a function, with typed `**options` listed one by one."""
    if isinstance(maker, type) and issubclass(maker, Model):
        return dict(maker.parameters)
    found = {}
    for name, parameter in inspect.signature(maker).parameters.items():
        if parameter.kind is not parameter.VAR_KEYWORD:
            found[name] = parameter
        for options in get_args(parameter.annotation) if get_origin(parameter.annotation) is Unpack else ():
            for key in get_type_hints(options):
                found[key] = inspect.Parameter(key, parameter.KEYWORD_ONLY, default=None)
    return found


def maker_of(record: Mapping[str, Any], annotation: Any, where: str) -> Maker:
    """The class, alternative constructor or helper that a table's `kind` names."""
    if isinstance(kind := record.get("kind"), Live):
        return kind.value  # type: ignore[no-any-return]
    options = _options(annotation)
    classes = _models(options)
    if "kind" not in record and classes and all(cls in KINDS.values() for cls in classes):
        # The keys say which of several is meant, and where they do not, the first is.
        return max(classes, key=lambda cls: len(record.keys() & cls.parameters.keys()))
    makers = makers_of(classes or [Model], _models(_item_options(options)))
    if "kind" not in record:
        if near := [key for key in record if suggestion(key, ["kind"])]:
            raise _error(where, f"needs the key 'kind', and has {near[0]!r}. Did you mean 'kind'?")
        raise _error(where, f"needs the key 'kind'. Choose from: {', '.join(makers)}")
    if not isinstance(record["kind"], str) or record["kind"] not in makers:
        raise _error(where, unknown_name("kind", record["kind"], makers))
    return makers[record["kind"]]


def _from_table(record: Mapping[str, Any], options: list[Any], where: str) -> Any:
    classes = _models(options) or _models(_item_options(options))
    if not classes and record.keys() == {"real", "imaginary"}:
        real, imaginary = (checks.numbers(join(where, part), record[part]) for part in ("real", "imaginary"))
        if real.shape != imaginary.shape:
            raise _error(where, "real and imaginary must have the same shape")
        return real + 1j * imaginary
    values = [get_args(option)[1] for option in options if get_origin(option) in (dict, Mapping)]
    if values or (Any in options and "kind" not in record):
        wanted = values[0] if values else Any
        if not (classes and "kind" in record):
            return {key: from_record(item, wanted, join(where, key)) for key, item in record.items()}
    if not classes and Any not in options:
        raise _error(where, f"must be a value, not a table with the keys {', '.join(record)}")
    if "preset" in record and (owners := [cls for cls in classes if hasattr(cls, "preset")]):
        changes = {key: item for key, item in record.items() if key not in ("preset", "kind")}
        preset = _call(owners[0].preset, {"name": record["preset"]}, where)
        if not changes:
            return preset
        record = merged(to_record(preset), changes, where)
    if any(hasattr(cls, "preset") for cls in classes) and "kind" not in record:
        for key in record:
            if "preset" in suggestion(key, ["preset", *(name for cls in classes for name in cls.parameters)]):
                raise _error(where, unknown_name("key", key, ["preset", "kind"]))
    maker = maker_of(record, Union[(*options, *classes)], where)
    return _call(maker, _arguments(maker, record, where), where)


def _arguments(maker: Maker, record: Mapping[str, Any], where: str) -> dict[str, Any]:
    parameters, arguments = keys_of(maker), {}
    for key, value in record.items():
        if key == "kind":
            continue
        name = key if key in parameters else key.removesuffix(DEGREES)
        if name not in parameters:
            known = [*parameters, *(["preset", "file"] if hasattr(maker, "preset") else []), "kind"]
            in_degrees = [name + DEGREES for name in parameters if greatest_angle(name)]
            raise _error(where, unknown_name("key", key, known + in_degrees))
        if name in arguments:
            raise _error(where, f"give {name} or {name}{DEGREES}, not both")
        if name != key:
            if greatest_angle(name) is None:
                raise _error(where, f"{name} is not an angle, so there is no key {key}")
            degrees = from_record(value, Any, join(where, key))
            value = np.radians(checks.floats(join(where, key), degrees)).tolist()
        arguments[name] = from_record(value, annotations(maker).get(name, Any), join(where, key))
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in arguments:
            raise _error(where, f"needs the key {name!r}")
    return arguments


def _from_list(record: list[Any], options: list[Any], where: str) -> list[Any]:
    if any(isinstance(item, bool) for item in record) and any(type(item) in (int, float) for item in record):
        raise _error(where, f"mixes numbers with true or false: {reprlib.repr(record)}")
    sequences = _sequences(options)
    fixed = get_args(sequences[0]) if len(sequences) == 1 and get_origin(sequences[0]) is tuple else (...,)
    if ... not in fixed:
        if len(fixed) != len(record):
            raise _error(where, f"must have {len(fixed)} entries, not {len(record)}")
        return [from_record(item, fixed[i], join(where, i)) for i, item in enumerate(record)]
    wanted = _union(_item_options(options) or [Any])
    items = []
    for index, item in enumerate(record):
        if isinstance(item, Mapping) and (classes := _models(_options(wanted))):
            # A helper such as a cube gives several items, which join the list.
            built = from_record(item, wanted | Iterable[classes[0]], join(where, index))  # type: ignore[valid-type]
            items.extend(built if isinstance(built, list) else [built])
            if isinstance(built, list):
                check_size(where, len(items), most=MOST_COILS)
        else:
            items.append(from_record(item, wanted, join(where, index)))
    return items


def _check_plain(value: Any, options: list[Any], where: str) -> None:
    """Check a value whose type is a number, text, a flag or a choice. Constructors check all others."""
    wanted = [option for option in options if option is not NoneType]
    if not all(option in _WORDS or get_origin(option) is Literal for option in wanted):
        return
    from pydantic import ValidationError

    try:
        _adapter(tuple(options)).validate_python(value, strict=True)
    except ValidationError:
        words = (_WORDS.get(option) or " or ".join(map(repr, get_args(option))) for option in wanted)
        hint = suggestion(
            value, (word for option in wanted for word in get_args(option) if type(word) is str)
        )
        if float in wanted and isinstance(value, str) and re.fullmatch(r"[-+]?\d+,\d+(e[-+]?\d+)?", value):
            hint = " Write it with a decimal point"
        message = f"must be {' or '.join(words)}, not {reprlib.repr(value)}"
        raise _error(where, f"{message}.{hint}" if hint else message) from None


@cache
def _adapter(options: tuple[Any, ...]) -> Any:
    from pydantic import TypeAdapter

    return TypeAdapter(_union(options))


def makers_of(classes: Sequence[type], listed: Sequence[type]) -> dict[str, Maker]:
    """Every way to make one of `classes`, or a list of `listed`, by kind."""
    kinds = {kind: cls for kind, cls in KINDS.items() if issubclass(cls, tuple(classes))}
    others = [(kind, name, getattr(cls, name)) for kind, cls in kinds.items() for name in _alternatives(cls)]
    names = [*kinds, *(name for _, name, _ in others)]
    makers: dict[str, Maker] = dict(kinds)
    for kind, name, maker in others:
        makers[name if names.count(name) == 1 else f"{name}_{kind}"] = maker
    for name, helper in HELPERS.items():
        if issubclass(get_args(annotations(helper)["return"])[0], tuple(listed)):
            makers[name] = helper
    return makers


def _alternatives(cls: type) -> list[str]:
    """The class's own public class methods that return `Self`."""
    return [
        name
        for name, member in vars(cls).items()
        if isinstance(member, classmethod)
        and not name.startswith("_")
        and inspect.get_annotations(member.__func__).get("return") is Self
    ]


def _union(options: Iterable[Any]) -> Any:
    return Union[tuple(options)]  # noqa: UP007


def _options(annotation: Any) -> list[Any]:
    return list(get_args(annotation)) if get_origin(annotation) in (Union, UnionType) else [annotation]


def _models(options: list[Any]) -> list[Any]:
    return [option for option in options if isinstance(option, type) and issubclass(option, Model)]


def _sequences(options: list[Any]) -> list[Any]:
    return [option for option in options if get_origin(option) in (list, tuple, Iterable, Sequence)]


def _item_options(options: list[Any]) -> list[Any]:
    return [item for option in _sequences(options) for item in _options(get_args(option)[0])]


def _call(maker: Maker, arguments: dict[str, Any], where: str) -> Any:
    with located(where):
        return maker(**arguments)


def _error(where: str, message: object) -> InputError:
    return InputError(f"{where}: {message}" if where else str(message))
