//! The Python module of a library: types for checkers, a description of each entry, and the code that binds them.

use serde_json::Value as Json;
use tessera_dialects::{Scalar, Type};

use super::names::{distinct, identifier, is_reserved_in_python};
use super::{Function, Interface};

/// Every module holds this, so that it needs only NumPy.
const BINDING: &str = include_str!("../../python/tessera/_binding.py");

/// The module's own names, apart from the classes that give each function its type.
const OWN_NAMES: [&str; 9] = ["Error", "annotations", "_b", "_np", "_npt", "_t", "_BINDING", "_scope", "_library"];

impl Interface<'_> {
    pub fn python(&self) -> String {
        let wanted: Vec<String> = self.functions.iter().map(|function| identifier(&function.entry.name)).collect();
        let is_own = |name: &str| OWN_NAMES.contains(&name) || name.starts_with("_Entry");
        let names = distinct(&wanted, |name| is_reserved_in_python(name) || is_own(name));
        let (mut classes, mut entries, mut functions) = (String::new(), String::new(), String::new());
        for (index, (function, name)) in self.functions.iter().zip(&names).enumerate() {
            classes += &protocol(index, function);
            entries += &description(name, function);
            functions += &format!("{name}: _Entry{index} = _library.function({index})\n");
            if *name != function.entry.name && !is_own(&function.entry.name) && !name.starts_with("__") {
                functions += &format!("_b.globals()[{}] = {name}\n", quoted(&function.entry.name));
            }
        }
        let exported: Vec<String> = names.iter().map(|name| quoted(name)).collect();
        let title = format!("The entries of {}, as functions on NumPy arrays.", self.name);
        format!(
            r#"{title}

# Written by `tessera build --lib`. It needs NumPy, and its shared library in the same folder.

from __future__ import annotations

import builtins as _b
import typing as _t

if _t.TYPE_CHECKING:
    import numpy as _np
    import numpy.typing as _npt

    class Error(_b.Exception):
        code: _b.str
{classes}

__all__ = [{exported}]

_BINDING = r'''{BINDING}'''

_scope: _b.dict[_b.str, _t.Any] = {{"__name__": __name__, "SOURCE": _BINDING}}
_b.exec(_b.compile(_BINDING, "<tessera>", "exec"), _scope)
_library = _scope["shared"].load(
    _b.globals(),
    name={name},
    architecture={architecture},
    symbol={symbol},
    seal={seal},
    entries=[
{entries}    ],
)

{functions}"#,
            title = quoted(&title),
            exported = exported.join(", "),
            name = quoted(&self.name),
            architecture = quoted(self.architecture),
            symbol = quoted(&self.symbols()[self.functions.len()]),
            seal = quoted(&self.seal()),
        )
    }
}

/// A string of JSON is one of Python too.
fn quoted(text: &str) -> String {
    Json::from(text).to_string()
}

fn parameter_names(function: &Function) -> Vec<String> {
    let wanted: Vec<String> = function.entry.parameters.iter().map(|(name, _)| identifier(name)).collect();
    distinct(&wanted, |name| is_reserved_in_python(name) || name == "donate" || name == "self")
}

fn protocol(index: usize, function: &Function) -> String {
    let parameters = parameter_names(function).into_iter().zip(&function.entry.parameters);
    let parameters: String = parameters.map(|(name, (_, ty))| format!("{name}: {}, ", hint(ty, false))).collect();
    format!(
        "
    class _Entry{index}(_t.Protocol):
        halo: _b.tuple[_b.int, ...] | None

        def __call__(self, {parameters}*, donate: _b.str | _t.Iterable[_b.str] = ()) -> {}:
            {}
",
        hint(&function.entry.result, true),
        quoted(&function.documentation())
    )
}

fn hint(ty: &Type, is_result: bool) -> String {
    match ty {
        Type::Scalar(Scalar::Bool) => "_b.bool".to_owned(),
        Type::Scalar(scalar) => if scalar.is_float() { "_b.float" } else { "_b.int" }.to_owned(),
        Type::Tuple(members) => {
            format!("_b.tuple[{}]", members.iter().map(|ty| hint(ty, is_result)).collect::<Vec<_>>().join(", "))
        }
        Type::Array(rank, element) => match (element.scalar(), is_result) {
            (Some(_), false) => "_npt.ArrayLike".to_owned(),
            (None, false) => "_t.Iterable[_t.Any]".to_owned(),
            (Some(scalar), true) => format!("_npt.NDArray[_np.{}]", dtype(scalar)),
            (None, true) if !ty.is_nested() => "_npt.NDArray[_np.void]".to_owned(),
            (None, true) => format!("{}{}{}", "_b.list[".repeat(*rank), hint(element, true), "]".repeat(*rank)),
        },
        _ => unreachable!("only data crosses an entry"),
    }
}

fn dtype(scalar: Scalar) -> String {
    match scalar {
        Scalar::Bool => "bool_".to_owned(),
        Scalar::F32 | Scalar::F64 => format!("float{}", 8 * scalar.bytes()),
        _ => format!("{}int{}", if scalar.is_signed() { "" } else { "u" }, 8 * scalar.bytes()),
    }
}

/// The fields of the binding's `Entry`.
fn description(name: &str, function: &Function) -> String {
    let parameters = parameter_names(function).into_iter().zip(&function.entry.parameters);
    let parameter = |(name, (original, ty)): (String, &(String, Type))| {
        format!("({}, {}, {})", quoted(&name), quoted(original), literal(ty))
    };
    let distances =
        |halo: &Vec<u64>| format!("({})", halo.iter().map(|distance| format!("{distance},")).collect::<String>());
    format!(
        "        ({}, [{}], {}, {}, {}),\n",
        quoted(name),
        parameters.map(parameter).collect::<Vec<_>>().join(", "),
        literal(&function.entry.result),
        function.halo.as_ref().map_or("None".to_owned(), distances),
        quoted(&function.documentation()),
    )
}

/// The binding's `Type`.
fn literal(ty: &Type) -> String {
    match ty {
        Type::Scalar(scalar) => quoted(&dtype(*scalar)),
        Type::Tuple(members) => format!("[{}]", members.iter().map(literal).collect::<Vec<_>>().join(", ")),
        Type::Array(rank, element) => format!("({rank}, {})", literal(element)),
        _ => unreachable!("only data crosses an entry"),
    }
}
