//! Infers types and writes the `fun` level, in one walk over each group of definitions.
//!
//! While a group is walked, its values have placeholders for types, and its local functions use the values around them
//! freely. Once its types are known, `lift` makes each a function of the module.

mod annotations;
mod arrays;
mod builtins;
mod calls;
mod errors;
mod expressions;
mod functions;
mod lift;
mod modules;
mod operators;
mod statements;

use std::rc::Rc;

use rustc_hash::FxHashMap;
use tessera_dialects::{
    Build, Builder, Code, Diagnostic, Entry, Function, Level, Loc, Miss, Module, OpKind, Region, Role, Symbol, Value,
};

use super::ast::{self, Binder, Group, ItemKind, LocalId, Program};
use super::limits;
use super::modules::Export;
use super::types::{Class, Exporter, Scheme, Ty, Types};
use crate::sources::Sources;
pub use modules::drop_unused_code;

/// The module, which means nothing if `errors` is not empty afterwards. `exports` gets each file's definitions.
pub fn elaborate(
    program: &Program,
    groups: &[Group],
    sources: &Sources,
    exports: Option<&mut Vec<Vec<Export>>>,
    errors: &mut Vec<Diagnostic>,
) -> Module {
    let mut elaborator = Elaborator {
        program,
        sources,
        errors,
        module: Module { files: sources.names(), ..Module::new(Level::Fun) },
        types: Types::new(),
        symbol_counts: FxHashMap::default(),
        items: Vec::new(),
        builder: Builder::default(),
        bindings: FxHashMap::default(),
        bodies: Vec::new(),
        current: None,
        miss: Miss::Fails,
    };
    for ast::Item { function, .. } in &program.items {
        let symbol = elaborator.symbol(&function.name.text, true);
        elaborator.items.push(Definition { symbol, loc: function.name.loc, ty: Ty::ERROR, scheme: None, body: None });
    }
    elaborator.link();
    for group in groups {
        if elaborator.errors.len() >= limits::ERRORS || elaborator.errors.iter().any(|error| error.code == Code::Limit)
        {
            break;
        }
        elaborator.item_group(group);
    }
    if elaborator.errors.is_empty() {
        elaborator.declare_unused(groups);
        if let Some(exports) = exports {
            *exports = elaborator.exports();
        }
    }
    let mut module = elaborator.module;
    module.functions.sort_by_cached_key(|_, function| (function.loc.line == 0, function.loc));
    module.entries.sort_by_key(|entry| module.functions.get_index_of(&entry.function));
    module
}

struct Elaborator<'a> {
    program: &'a Program,
    sources: &'a Sources,
    errors: &'a mut Vec<Diagnostic>,
    module: Module,
    types: Types,
    symbol_counts: FxHashMap<String, usize>,
    items: Vec<Definition>,
    /// Holds the values of all the functions in `bodies`.
    builder: Builder,
    bindings: FxHashMap<LocalId, Binding>,
    /// The functions of the current group of items, each after the one that encloses it.
    bodies: Vec<Body>,
    /// The one of `bodies` that is being written.
    current: Option<usize>,
    /// What a read does here when it misses.
    miss: Miss,
}

/// What a local name stands for.
#[derive(Clone)]
enum Binding {
    Value(Value),
    Function(Definition),
    Field(Table),
    /// An array of a `let rec`, in a right-hand side.
    Recursive(Table),
    /// A name that is in scope but has no value yet, and why.
    Early(&'static str),
}

#[derive(Clone, Copy)]
struct Table {
    value: Value,
    rank: usize,
    element: Ty,
}

/// A named function, as its users see it.
#[derive(Clone)]
struct Definition {
    symbol: Symbol,
    loc: Loc,
    ty: Ty,
    /// `None` inside its own group, where it is not generic yet.
    scheme: Option<Rc<Scheme>>,
    /// For a local function, its index in [`Elaborator::bodies`].
    body: Option<usize>,
}

/// A function that is not lifted yet.
struct Body {
    symbol: Symbol,
    role: Role,
    loc: Loc,
    parent: Option<usize>,
    /// The type parameters that it adds to its parent's.
    scheme: Rc<Scheme>,
    region: Region,
    /// The bodies that use it from outside its group, each with its type arguments.
    uses: Vec<(usize, Vec<Ty>)>,
}

impl Build for Elaborator<'_> {
    fn builder(&mut self) -> &mut Builder {
        &mut self.builder
    }
}

impl Elaborator<'_> {
    /// Gives the next operations this place.
    fn at(&mut self, loc: Loc) -> &mut Self {
        self.builder.loc = loc;
        self
    }

    fn ty(&self, value: Value) -> Ty {
        Ty::behind(self.builder.values.ty(value))
    }

    /// An operation with one result and no region.
    fn typed(&mut self, loc: Loc, kind: OpKind, operands: &[Value], ty: Ty) -> Value {
        self.at(loc).value(kind, operands, ty.placeholder())
    }

    fn bind(&mut self, name: &Binder, value: Value) {
        if name.text != "_" {
            self.builder.values.suggest_name(value, &name.text);
        }
        self.bindings.insert(name.id, Binding::Value(value));
    }

    /// A name that no other function has. It is `name` itself only if that is free and `plain` is set.
    fn symbol(&mut self, name: &str, plain: bool) -> Symbol {
        let count = self.symbol_counts.entry(name.to_owned()).or_insert(usize::from(!plain));
        *count += 1;
        if *count == 1 { Symbol::new(name) } else { Symbol::new(&format!("{name}.{}", *count - 1)) }
    }

    fn item_group(&mut self, group: &Group) {
        let program = self.program;
        let items: Vec<&ast::Item> = group.members.iter().map(|member| &program.items[*member]).collect();
        if let Some(constant) = items.iter().find(|item| item.kind == ItemKind::Const).filter(|_| group.recursive) {
            return self.report(errors::constant_needs_itself(constant, &items));
        }
        (self.builder, self.bindings, self.bodies) = Default::default();
        let errors_before = self.errors.len();
        self.types.enter();
        let mut bodies = Vec::new();
        for (member, item) in group.members.iter().zip(&items) {
            let role = if item.kind == ItemKind::Const { Role::Constant } else { Role::Def };
            self.items[*member].ty = self.signature(&item.function);
            bodies.push(self.add_body(self.items[*member].symbol.clone(), role, item.function.name.loc));
        }
        for ((member, item), body) in group.members.iter().zip(&items).zip(&bodies) {
            self.function_body(*body, &item.function, self.items[*member].ty);
            if matches!(item.kind, ItemKind::Entry { .. }) {
                self.check_entry(&item.function, self.items[*member].ty);
            }
        }
        let is_generic = items.iter().all(|item| item.kind == ItemKind::Def);
        let signatures: Vec<Ty> =
            group.members.iter().filter(|_| is_generic).map(|member| self.items[*member].ty).collect();
        let scheme = self.generalise(&bodies, &signatures, errors_before);
        for member in &group.members {
            self.items[*member].publish(scheme.as_ref());
        }
        if self.errors.is_empty() {
            match self.lift() {
                Ok(()) => group.members.iter().for_each(|member| self.list_entry(*member)),
                Err(mismatch) => self.report_mismatch(mismatch, items[0].function.name.loc),
            }
        }
    }

    fn check_entry(&mut self, function: &ast::Function, ty: Ty) {
        let Some((parameters, result)) = self.types.as_function(ty) else { return };
        for (name, _) in function.parameters.iter().filter(|(_, annotation)| annotation.is_none()) {
            let error = errors::type_error(format!("the parameter `{}` of an entry needs a type", name.text), name.loc);
            self.report(error.help(format!("write it after the name, as in `{}: [n]f64`", name.text)));
        }
        let places = function.parameters.iter().map(|(name, _)| name.loc).chain([function.body.tail().loc]);
        for (ty, loc) in parameters.iter().chain([&result]).zip(places) {
            self.expect_class(*ty, Class::DATA, loc, (function.name.loc, "a function cannot cross an `entry`"));
        }
    }

    fn list_entry(&mut self, index: usize) {
        let ast::Item { kind: ItemKind::Entry { signature, comment }, file: 0, function } = &self.program.items[index]
        else {
            return;
        };
        let lifted = &self.module.functions[&self.items[index].symbol];
        let names = function.parameters.iter().map(|(name, _)| name.text.clone());
        self.module.entries.push(Entry {
            name: function.name.text.clone(),
            function: lifted.name.clone(),
            parameters: names.zip(lifted.parameter_types()).collect(),
            result: lifted.result_types().remove(0),
            signature: signature.clone(),
            comment: comment.clone(),
        });
    }

    /// Names each generic `def` that nothing uses at its default types, so that it is still proved.
    fn declare_unused(&mut self, groups: &[Group]) {
        self.builder = Builder::default();
        let mut declared = false;
        self.builder.open();
        for group in groups.iter().filter(|group| !group.used) {
            let Definition { symbol, loc, scheme, .. } = self.items[group.members[0]].clone();
            let generic = scheme.filter(|scheme| !scheme.variables.is_empty());
            let Some(defaults) = generic.and_then(|scheme| self.types.defaults(&scheme)) else { continue };
            let mut exporter = Exporter::default();
            if let Ok(types) = defaults.iter().map(|ty| exporter.export(&mut self.types, *ty)).collect() {
                self.at(loc).effect(OpKind::Declare { callee: symbol, types }, &[]);
                declared = true;
            }
        }
        if declared {
            let result = self.at(Loc::default()).boolean(true);
            let body = self.builder.close(Vec::new(), vec![result]);
            let (name, values) = (self.symbol("unused", false), std::mem::take(&mut self.builder.values));
            self.module.add(Function {
                name,
                role: Role::Generated,
                type_parameters: 0,
                body,
                values,
                loc: Loc::default(),
            });
        }
    }
}

impl Definition {
    /// Ends its group. One that has no scheme was wrong, and its uses are not held against it.
    fn publish(&mut self, scheme: Option<&Rc<Scheme>>) {
        self.scheme = scheme.cloned();
        if scheme.is_none() {
            self.ty = Ty::ERROR;
        }
    }
}
