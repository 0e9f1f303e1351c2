//! Names, and calls of what they stand for.

use tessera_dialects::{Diagnostic, Loc, OpKind, Symbol, Type, Value};

use super::errors::{counted, type_error};
use super::{Binding, Definition, Elaborator};
use crate::frontend::ast::{Expr, ExprKind, Target};
use crate::frontend::builtins::Builtin;
use crate::frontend::types::{Class, Ty};

/// A value, and where the source has it.
pub type Argument = (Value, Loc);

/// Something to call.
pub enum Callee {
    Builtin(Builtin),
    Named(Instance),
    Value(Value),
}

/// One use of a named function.
pub struct Instance {
    symbol: Symbol,
    /// Arguments for the function's own type parameters. Lifting puts those that it shares with its user first.
    types: Vec<Type>,
    ty: Ty,
    defined: Loc,
}

impl Elaborator<'_> {
    pub(super) fn name(&mut self, expr: &Expr, name: &str, target: Target) -> Value {
        let loc = expr.loc;
        match target {
            Target::Unknown => self.wrong(),
            Target::Builtin(Builtin::Constant(value)) => self.literal(value, loc),
            Target::Builtin(builtin) => self.builtin_as_value(builtin, loc),
            Target::Item(item) => {
                let instance = self.instance(self.items[item].clone());
                if self.program.is_constant(item) {
                    self.invoke(&Callee::Named(instance), loc, &[], loc)
                } else {
                    self.closure(instance, loc)
                }
            }
            Target::Local(id) => match self.bindings.get(&id).cloned() {
                Some(Binding::Value(value)) => value,
                Some(Binding::Function(definition)) => {
                    let instance = self.instance(definition);
                    self.closure(instance, loc)
                }
                Some(Binding::Field(_)) => self.fail(
                    type_error(format!("the field `{name}` is not a value"), loc)
                        .help(format!("read one point with `{name}[...]`, or make an array with `tabulate({name})`")),
                ),
                Some(Binding::Recursive(_)) => self.fail(
                    type_error(format!("`{name}` is still being defined, so only its elements can be read"), loc)
                        .help(format!("read one with `{name}[...]`")),
                ),
                Some(Binding::Early(why)) => {
                    self.fail(type_error(format!("`{name}` cannot be used here"), loc).note(why))
                }
                // What defines it was wrong.
                None => self.wrong(),
            },
        }
    }

    /// What an expression stands for, if it is a local name.
    pub(super) fn binding(&self, expr: &Expr) -> Option<Binding> {
        let ExprKind::Name(_, Target::Local(id)) = &expr.without_parentheses().kind else { return None };
        self.bindings.get(id).cloned()
    }

    fn instance(&mut self, definition: Definition) -> Instance {
        let Definition { symbol, loc, ty, scheme, body } = definition;
        let Some(scheme) = scheme else { return Instance { symbol, types: Vec::new(), ty, defined: loc } };
        let (arguments, ty) = self.types.instantiate(&scheme, ty);
        let types = arguments.iter().map(|ty| ty.placeholder()).collect();
        if let (Some(body), Some(user)) = (body, self.current) {
            self.bodies[body].uses.push((user, arguments));
        }
        Instance { symbol, types, ty, defined: loc }
    }

    fn closure(&mut self, instance: Instance, loc: Loc) -> Value {
        self.typed(loc, OpKind::Closure { callee: instance.symbol, types: instance.types }, &[], instance.ty)
    }

    pub(super) fn callee(&mut self, expr: &Expr) -> Callee {
        match (&expr.without_parentheses().kind, self.binding(expr)) {
            (_, Some(Binding::Function(definition))) => Callee::Named(self.instance(definition)),
            (&ExprKind::Name(_, Target::Item(item)), _) if !self.program.is_constant(item) => {
                Callee::Named(self.instance(self.items[item].clone()))
            }
            (&ExprKind::Name(_, Target::Builtin(builtin)), _) if !matches!(builtin, Builtin::Constant(_)) => {
                Callee::Builtin(builtin)
            }
            _ => Callee::Value(self.expr(expr)),
        }
    }

    pub(super) fn arguments(&mut self, arguments: &[Expr]) -> Vec<Argument> {
        arguments.iter().map(|argument| (self.expr(argument), argument.loc)).collect()
    }

    pub(super) fn call(&mut self, function: &Expr, arguments: &[Expr], loc: Loc) -> Value {
        match self.callee(function) {
            Callee::Builtin(builtin) => self.builtin_call(builtin, arguments, loc),
            callee => {
                let arguments = self.arguments(arguments);
                self.invoke(&callee, function.loc, &arguments, loc)
            }
        }
    }

    pub(super) fn invoke(&mut self, callee: &Callee, callee_loc: Loc, arguments: &[Argument], loc: Loc) -> Value {
        let mut operands: Vec<Value> = arguments.iter().map(|(value, _)| *value).collect();
        let (kind, result) = match callee {
            Callee::Builtin(builtin) => return self.builtin(*builtin, arguments, 0, loc),
            Callee::Named(instance) => {
                let kind = OpKind::Call { callee: instance.symbol.clone(), types: instance.types.clone(), tail: false };
                (kind, self.result_of_call(instance.ty, callee_loc, Some(instance), arguments))
            }
            Callee::Value(function) => {
                operands.insert(0, *function);
                (OpKind::Apply, self.result_of_call(self.ty(*function), callee_loc, None, arguments))
            }
        };
        self.typed(loc, kind, &operands, result)
    }

    fn result_of_call(&mut self, function: Ty, loc: Loc, named: Option<&Instance>, arguments: &[Argument]) -> Ty {
        let Some((parameters, result)) = self.types.as_function(function) else {
            return self.result_of_unknown_call(function, loc, arguments);
        };
        let explain = |error: Diagnostic| match named {
            Some(instance) => {
                error.label(instance.defined, format!("`{}` is defined here", instance.symbol.source_name()))
            }
            None => error,
        };
        if parameters.len() != arguments.len() {
            let name = self.quote(loc, 40).map_or("this function".to_owned(), |name| format!("`{name}`"));
            let message =
                format!("{name} takes {}, but is given {}", counted(parameters.len(), "argument"), arguments.len());
            self.report(explain(type_error(message, loc)));
            return Ty::ERROR;
        }
        let mut all_fit = true;
        for (parameter, (argument, loc)) in parameters.iter().zip(arguments) {
            all_fit &= self.expect_or(*parameter, self.ty(*argument), *loc, explain);
        }
        if all_fit { result } else { Ty::ERROR }
    }

    /// The result of calling something that is not known to be a function.
    fn result_of_unknown_call(&mut self, function: Ty, loc: Loc, arguments: &[Argument]) -> Ty {
        if self.types.is_error(function) {
            return Ty::ERROR;
        }
        let class = self.types.class(function);
        if class != Class::ANY {
            let mut error = type_error(format!("expected a function, found {}", self.types.describe(function)), loc);
            error.help = (class == Class::ARRAY).then(|| "an array is indexed with brackets, as in `a[i]`".to_owned());
            self.report(error);
            return Ty::ERROR;
        }
        let parameters: Vec<Ty> = arguments.iter().map(|(value, _)| self.ty(*value)).collect();
        let result = self.types.fresh();
        let expected = self.types.function(&parameters, result);
        if self.expect(expected, function, loc) { result } else { Ty::ERROR }
    }
}
