//! Writes a module as text.

use std::fmt::{self, Display, Formatter, Write};

use rustc_hash::FxHashMap;

use crate::attribute::Attribute;
use crate::{Entry, Function, Loc, Module, Op, OpKind, Region, Symbol, Value, Values};

impl Display for Module {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "module {}", self.level)?;
        if f.alternate() {
            self.files.iter().try_for_each(|file| writeln!(f, "file {}", quoted(file)))?;
        }
        for entry in &self.entries {
            write!(f, "\n{entry}\n")?;
        }
        for function in self.functions.values() {
            writeln!(f)?;
            function.fmt(f)?;
        }
        Ok(())
    }
}

impl Display for Entry {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let parameters = list(self.parameters.iter().map(|(name, ty)| format!("{}: {ty}", quoted(name))));
        write!(f, "entry {} = {}({parameters}) -> {}", quoted(&self.name), symbol(&self.function), self.result)?;
        for (name, text) in [("signature", &self.signature), ("comment", &self.comment)] {
            if !text.is_empty() {
                write!(f, " {name}={}", quoted(text))?;
            }
        }
        Ok(())
    }
}

impl Display for Function {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut printer = Printer { values: &self.values, names: FxHashMap::default(), uses: FxHashMap::default() };
        write!(f, "{} {}", self.role, symbol(&self.name))?;
        if self.type_parameters > 0 {
            write!(f, "<{}>", self.type_parameters)?;
        }
        write!(f, "({})", printer.arguments(&self.body.args))?;
        if !self.body.yields.is_empty() {
            write!(f, " -> {}", printer.types(&self.body.yields))?;
        }
        location(f, self.loc)?;
        f.write_str(" {")?;
        printer.body(f, &self.body, 0)?;
        writeln!(f)
    }
}

impl Display for Attribute {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Attribute::Word(word) => f.write_str(word),
            Attribute::Text(text) => f.write_str(&quoted(text)),
            Attribute::Symbol(name) => f.write_str(&symbol(name)),
            Attribute::Type(ty) => write!(f, "{ty}"),
            Attribute::List(items) => write!(f, "[{}]", list(items)),
        }
    }
}

/// The mnemonic and the attributes.
impl Display for OpKind {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (mnemonic, attributes) = (self.mnemonic(), self.attributes());
        let fields = OpKind::field_names(mnemonic).unwrap_or_default();
        // A flag may be left out, which the `true` of `const true` may not.
        let is_optional = |name: &str| {
            let others: Vec<_> = attributes.iter().filter(|(other, _)| *other != name).cloned().collect();
            OpKind::from_attributes(mnemonic, &others).is_ok()
        };
        f.write_str(mnemonic)?;
        for (name, attribute) in &attributes {
            let text = attribute.to_string();
            let reads_as_something_else = fields.contains(&text.as_str()) || text.starts_with('(');
            if text == "true" && is_optional(name) {
                write!(f, " {name}")?;
            } else if fields.first() == Some(name) && !reads_as_something_else {
                write!(f, " {text}")?;
            } else {
                write!(f, " {name}={text}")?;
            }
        }
        Ok(())
    }
}

struct Printer<'a> {
    values: &'a Values,
    names: FxHashMap<Value, String>,
    /// How many values have had each source name. The nameless ones count under the empty name.
    uses: FxHashMap<String, usize>,
}

impl Printer<'_> {
    fn name(&mut self, value: Value) -> String {
        let name = self.names.entry(value).or_insert_with(|| {
            let source_name = self.values.name(value).filter(|name| !name.starts_with(|c: char| c.is_ascii_digit()));
            let stem = source_name.unwrap_or_default().replace(|c: char| !c.is_ascii_alphanumeric(), "_");
            let uses = self.uses.entry(stem.clone()).or_default();
            let earlier = std::mem::replace(uses, *uses + 1);
            match (stem.as_str(), earlier) {
                ("", _) => format!("%{earlier}"),
                (_, 0) => format!("%{stem}"),
                _ => format!("%{stem}.{earlier}"),
            }
        });
        name.clone()
    }

    fn names(&mut self, values: &[Value]) -> String {
        list(values.iter().map(|value| self.name(*value)))
    }

    fn types(&self, values: &[Value]) -> String {
        list(values.iter().map(|value| self.values.ty(*value)))
    }

    fn arguments(&mut self, values: &[Value]) -> String {
        list(values.iter().map(|value| format!("{}: {}", self.name(*value), self.values.ty(*value))))
    }

    /// All that follows a region's arguments, for an operation that is indented by `indent`.
    fn body(&mut self, f: &mut Formatter<'_>, region: &Region, indent: usize) -> fmt::Result {
        for op in &region.ops {
            new_line(f, indent + 1)?;
            crate::with_stack(|| self.op(f, op, indent + 1))?;
        }
        if !region.yields.is_empty() {
            new_line(f, indent + 1)?;
            write!(f, "yield {}", self.names(&region.yields))?;
        }
        new_line(f, indent)?;
        f.write_char('}')
    }

    fn op(&mut self, f: &mut Formatter<'_>, op: &Op, indent: usize) -> fmt::Result {
        if !op.results.is_empty() {
            write!(f, "{} = ", self.names(&op.results))?;
        }
        write!(f, "{}", op.kind)?;
        if !op.operands.is_empty() {
            write!(f, " ({})", self.names(&op.operands))?;
        }
        if !op.results.is_empty() {
            write!(f, " : {}", self.types(&op.results))?;
        }
        location(f, op.loc)?;
        for region in &op.regions {
            f.write_str(" {")?;
            if !region.args.is_empty() {
                write!(f, " |{}|", self.arguments(&region.args))?;
            }
            self.body(f, region, indent)?;
        }
        Ok(())
    }
}

fn new_line(f: &mut Formatter<'_>, indent: usize) -> fmt::Result {
    write!(f, "\n{}", "  ".repeat(indent))
}

fn location(f: &mut Formatter<'_>, Loc { file, line, column, length }: Loc) -> fmt::Result {
    if f.alternate() { write!(f, " loc({file}:{line}:{column}:{length})") } else { Ok(()) }
}

fn symbol(symbol: &Symbol) -> String {
    let name = symbol.as_str();
    let is_plain = !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '_' | '.'));
    if is_plain { format!("@{name}") } else { format!("@{}", quoted(name)) }
}

fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n").replace('\r', r"\r"))
}

pub(crate) fn list(items: impl IntoIterator<Item = impl Display>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}
