//! The header of a library, and the C functions that it declares, which pass their arguments on to the runtime.

use std::collections::BTreeSet;

use tessera_dialects::{Scalar, Type};

use super::names::{distinct, identifier, is_reserved_for_functions, is_reserved_in_c};
use super::{Function, Interface};

/// A parameter of a C function.
struct Slot {
    name: String,
    ty: Type,
    is_result: bool,
}

impl Interface<'_> {
    /// The name of each entry's function, and then that of the one which Python calls.
    pub fn symbols(&self) -> Vec<String> {
        let names = self.functions.iter().map(|function| function.entry.name.as_str()).chain(["_python"]);
        let wanted: Vec<String> = names.map(|name| identifier(&format!("{}_{name}", self.name))).collect();
        distinct(&wanted, is_reserved_for_functions)
    }

    pub fn header(&self) -> String {
        let guard = format!("TESSERA_LIBRARY_{}_{}", identifier(&self.name), &self.seal()[..8]);
        let title = format!("The entries of lib{}.so. Written by `tessera build --lib`.", self.name);
        let mut text = format!("{}#ifndef {guard}\n#define {guard}\n\n{}", comment(&title), include_str!("prelude.h"));
        let mut defined = BTreeSet::new();
        self.functions.iter().flat_map(slots).for_each(|slot| define(&slot.ty, &mut defined, &mut text));
        text += "\n#ifdef __cplusplus\nextern \"C\" {\n#endif\n";
        for (function, symbol) in self.functions.iter().zip(self.symbols()) {
            text += &format!("\n{}{};\n", comment(&function.documentation()), prototype(&symbol, &slots(function)));
        }
        text + "\n#ifdef __cplusplus\n}\n#endif\n\n#endif\n"
    }

    /// The definitions of the [`Self::symbols`], after the header.
    pub fn definitions(&self) -> String {
        let access = |function: &Function| {
            let leaves = 0..slots(function).iter().filter(|slot| !slot.is_result).count();
            leaves.map(|index| if function.overwrites.contains(&index) { 'w' } else { 'r' }).collect::<String>()
        };
        let access = self.functions.iter().map(access).collect::<Vec<_>>().join("\\n");
        let (header, features, seal, symbols) = (self.header(), self.features.join(" "), self.seal(), self.symbols());
        let mut text = format!(
            "{header}
extern const char tessera_program[];
static const void *const tessera_description[] = {{tessera_program, \"{features}\", \"{access}\", \"{seal}\"}};
int tessera_library_call(const void *, uintptr_t, const void *const *, void *const *, tessera_error *);
void *tessera_library_python(const void *, uintptr_t, void *);

void *{}(uintptr_t entry, void *setup) {{ return tessera_library_python(tessera_description, entry, setup); }}
",
            symbols[self.functions.len()]
        );
        for (index, (function, symbol)) in self.functions.iter().zip(&symbols).enumerate() {
            let slots = slots(function);
            let addresses = |results: bool| -> String {
                let address = |slot: &Slot| {
                    format!("{}{}, ", if slot.is_result || slot.ty.is_array() { "" } else { "&" }, slot.name)
                };
                slots.iter().filter(|slot| slot.is_result == results).map(address).collect()
            };
            text += &format!(
                "{} {{ return tessera_library_call(tessera_description, {index}, (const void *[]){{{}0}}, (void *[]){{{}0}}, error); }}\n",
                prototype(symbol, &slots),
                addresses(false),
                addresses(true),
            );
        }
        text
    }
}

fn slots(function: &Function) -> Vec<Slot> {
    let parameters = function.entry.parameters.iter().map(|(name, ty)| (name.as_str(), ty, false));
    let mut slots = Vec::new();
    for (name, ty, is_result) in parameters.chain([("result", &function.entry.result, true)]) {
        let (name, is_tuple) = (identifier(name), matches!(ty, Type::Tuple(_)));
        let name = |index| if is_tuple { format!("{name}_{index}") } else { name.clone() };
        slots.extend(ty.leaves().into_iter().enumerate().map(|(index, ty)| Slot { name: name(index), ty, is_result }));
    }
    let wanted: Vec<String> = slots.iter().map(|slot| slot.name.clone()).collect();
    let names = distinct(&wanted, |name| name == "error" || is_reserved_in_c(name));
    slots.into_iter().zip(names).map(|(slot, name)| Slot { name, ..slot }).collect()
}

fn prototype(symbol: &str, slots: &[Slot]) -> String {
    let declare = |Slot { name, ty, is_result }: &Slot| match (is_result, ty.is_array()) {
        (true, _) => format!("{} *{name}, ", type_name(ty)),
        (false, true) => format!("const {} *{name}, ", type_name(ty)),
        (false, false) => format!("{} {name}, ", type_name(ty)),
    };
    format!("int {symbol}({}tessera_error *error)", slots.iter().map(declare).collect::<String>())
}

fn type_name(ty: &Type) -> String {
    /// Each part says how many follow it, so that no two types get one name.
    fn spell(ty: &Type) -> String {
        match ty {
            Type::Array(rank, element) => format!("array{rank}_{}", spell(element)),
            Type::Tuple(_) => {
                let leaves: Vec<String> = ty.leaves().iter().map(spell).collect();
                format!("tuple{}_{}", leaves.len(), leaves.join("_"))
            }
            _ => ty.to_string(),
        }
    }
    let Some(scalar) = ty.scalar() else { return format!("tessera_{}", spell(ty)) };
    match scalar {
        Scalar::Bool => "bool".to_owned(),
        Scalar::F32 => "float".to_owned(),
        Scalar::F64 => "double".to_owned(),
        _ => format!("{}int{}_t", if scalar.is_signed() { "" } else { "u" }, 8 * scalar.bytes()),
    }
}

/// Adds the struct for a type, after those for its parts. Other libraries' headers may define the same ones.
fn define(ty: &Type, defined: &mut BTreeSet<String>, text: &mut String) {
    let name = type_name(ty);
    if ty.scalar().is_some() || !defined.insert(name.clone()) {
        return;
    }
    let members = if let Type::Array(rank, element) = ty {
        define(element, defined, text);
        let data = type_name(element);
        format!("    {data} *data;\n    int64_t shape[{rank}];\n    int64_t strides[{rank}];\n    void *owner;\n")
    } else {
        let leaves = ty.leaves();
        leaves.iter().for_each(|leaf| define(leaf, defined, text));
        leaves.iter().enumerate().map(|(index, leaf)| format!("    {} f{index};\n", type_name(leaf))).collect()
    };
    let guard = name.to_uppercase();
    *text += &format!("\n#ifndef {guard}\n#define {guard}\ntypedef struct {name} {{\n{members}}} {name};\n#endif\n");
}

/// No text can end the comment, open another or form a trigraph.
fn comment(text: &str) -> String {
    let text = text.replace(|letter: char| letter.is_control() && letter != '\n', " ");
    let text = text.replace("*/", "* /").replace("/*", "/ *").replace("??/", "?? /");
    let lines: Vec<String> = text.lines().map(|line| format!(" * {line}").trim_end().to_owned()).collect();
    format!("/*{}\n */\n", &lines.join("\n")[2..])
}
