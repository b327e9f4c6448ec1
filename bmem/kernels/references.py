"""Large named tuples, passed between kernels by reference.

Numba passes a tuple as all its numbers: a `System` is two hundred of them. That slows each call,
and compiling. A kernel reads the fields of a reference as usual, but must not return it or keep it.

Without this, calls take up to 1.1 times as long, which is within the noise of the measurement
(`benchmarks.speed.ablation`).
"""

import zlib
from typing import Any

import numba
from numba import extending
from numba.core import cgutils, imputils, types
from numba.core.datamodel import models
from numba.core.registry import cpu_target
from numba.core.typeconv import Conversion
from numba.core.typing import templates

_CLASSES: set[type] = set()


class Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        # The name is part of each symbol's, so it is kept short.
        super().__init__(f"{target.instance_class.__name__}_{zlib.crc32(str(target).encode()):x}")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if other == self.target else None


def as_argument(kind: Any) -> Any:
    """The type in which a kernel takes a value.

    A constant would otherwise have it compiled once more.
    """
    if getattr(kind, "instance_class", None) in _CLASSES:
        return Reference(kind)
    return types.unliteral(kind)


def by_reference[T: type](cls: T) -> T:
    _CLASSES.add(cls)

    @extending.typeof_impl.register(cls)
    def typeof(value: Any, context: Any) -> Reference:
        return Reference(types.BaseTuple.from_types([numba.typeof(field) for field in value], cls))

    return cls


@extending.register_model(Reference)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, manager[kind.target].get_value_type().as_pointer())

    def from_argument(self, builder: Any, value: Any) -> Any:
        # Nothing writes to the tuple, so its fields can be read once, before a loop.
        value.add_attribute("noalias")
        value.attributes.dereferenceable = self.be_type.pointee.get_abi_size(
            cpu_target.target_context.target_data
        )
        return value


@extending.lower_cast(types.BaseNamedTuple, Reference)
def _refer(context: Any, builder: Any, source: Any, kind: Reference, value: Any) -> Any:
    return cgutils.alloca_once_value(builder, value)


@extending.unbox(Reference)
def _unbox(kind: Reference, value: Any, context: Any) -> Any:
    native = context.unbox(kind.target, value)
    place = cgutils.alloca_once_value(context.builder, native.value)

    def release() -> None:
        if native.cleanup:
            native.cleanup()
        if context.context.enable_nrt:
            context.context.nrt.decref(context.builder, kind.target, context.builder.load(place))

    return extending.NativeValue(place, native.is_error, release)


@extending.infer_getattr
class _Fields(templates.AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:  # type: ignore[override]
        if name not in kind.target.fields:
            return None
        return as_argument(kind.target[kind.target.fields.index(name)])


@extending.lower_getattr_generic(Reference)
def _read_field(context: Any, builder: Any, kind: Reference, value: Any, name: str) -> Any:
    index = kind.target.fields.index(name)
    place = cgutils.gep_inbounds(builder, value, 0, index)
    field = kind.target[index]
    if as_argument(field) != types.unliteral(field):
        return place
    return imputils.impl_ret_borrowed(context, builder, field, builder.load(place))
