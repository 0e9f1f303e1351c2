//! The bodies of functions, local `def`s and lambdas.

use std::rc::Rc;

use tessera_dialects::{Build, Code, Loc, Miss, OpKind, Region, Role, Symbol, Type, Value};

use super::{Binding, Body, Definition, Elaborator};
use crate::frontend::ast::{Expr, Function, Group};
use crate::frontend::types::{Scheme, Ty};

impl Elaborator<'_> {
    /// A function's type, as far as its annotations tell.
    pub(super) fn signature(&mut self, function: &Function) -> Ty {
        let annotations = function.parameters.iter().map(|(_, annotation)| annotation).chain([&function.result]);
        let types: Vec<Ty> = annotations
            .map(|annotation| match annotation {
                Some(annotation) => self.annotated_type(annotation),
                None => self.types.fresh(),
            })
            .collect();
        self.types.function(&types[..types.len() - 1], types[types.len() - 1])
    }

    /// Adds a function inside the current one, for [`Self::write_body`] to fill.
    pub(super) fn add_body(&mut self, symbol: Symbol, role: Role, loc: Loc) -> usize {
        let (parent, region) = (self.current, Region::default());
        self.bodies.push(Body { symbol, role, loc, parent, scheme: Rc::default(), region, uses: Vec::new() });
        self.bodies.len() - 1
    }

    pub(super) fn write_body(
        &mut self,
        body: usize,
        parameters: &[Ty],
        write: impl FnOnce(&mut Self, &[Value]) -> Value,
    ) {
        let outer = (self.current.replace(body), std::mem::replace(&mut self.miss, Miss::Fails));
        let parameters: Vec<Type> = parameters.iter().map(|ty| ty.placeholder()).collect();
        self.bodies[body].region = self.region(&parameters, |this, arguments| vec![write(this, arguments)]);
        (self.current, self.miss) = outer;
    }

    pub(super) fn function_body(&mut self, body: usize, function: &Function, signature: Ty) {
        let Some((parameters, result)) = self.types.as_function(signature) else { return };
        let is_constant = self.bodies[body].role == Role::Constant;
        self.write_body(body, &parameters, |this, arguments| {
            let mut annotated = Vec::new();
            for ((name, annotation), argument) in function.parameters.iter().zip(arguments) {
                this.bind(name, *argument);
                annotated.extend(annotation.iter().map(|annotation| (annotation, *argument, &name.text)));
            }
            annotated.iter().for_each(|(annotation, argument, _)| this.bind_sizes(annotation, *argument));
            annotated.iter().for_each(|(annotation, argument, name)| this.check_shape(annotation, *argument, name));
            if let Some(condition) = &function.requires {
                this.assertion(condition, &format!("`{}` requires", function.name.text));
            }
            if let Some(annotation) = function.result.as_ref().filter(|_| !is_constant) {
                this.check_result_shape(annotation);
            }
            let value = this.expr(&function.body);
            this.expect_or(result, this.ty(value), function.body.tail().loc, |error| match &function.result {
                Some(annotation) => error.label(annotation.loc, "expected because of this"),
                None => error,
            });
            if let Some(annotation) = function.result.as_ref().filter(|_| is_constant) {
                this.check_shape(annotation, value, &function.name.text);
            }
            value
        });
    }

    /// Checks a condition at run time. The message is `lead` and then the condition.
    pub(super) fn assertion(&mut self, condition: &Expr, lead: &str) {
        let holds = self.expr_of(Ty::BOOL, condition);
        let message = match self.quote(condition.loc, 200) {
            Some(text) => format!("{lead} `{text}`, which is false"),
            None => format!("{lead} a condition that is false"),
        };
        self.at(condition.loc).check(holds, Code::Assert, &message, &[]);
    }

    /// Ends a group of definitions. It has no scheme if an error was reported after the first `errors_before`.
    pub(super) fn generalise(
        &mut self,
        bodies: &[usize],
        signatures: &[Ty],
        errors_before: usize,
    ) -> Option<Rc<Scheme>> {
        let scheme = self.types.generalise(signatures);
        if self.errors.len() > errors_before {
            return None;
        }
        let scheme =
            Rc::new(scheme.map_err(|mismatch| self.report_mismatch(mismatch, self.bodies[bodies[0]].loc)).ok()?);
        bodies.iter().for_each(|body| self.bodies[*body].scheme = scheme.clone());
        Some(scheme)
    }

    pub(super) fn local_functions(&mut self, functions: &[Function], groups: &[Group]) {
        for group in groups {
            let functions: Vec<&Function> = group.members.iter().map(|member| &functions[*member]).collect();
            let errors_before = self.errors.len();
            self.types.enter();
            let (mut bodies, mut signatures) = (Vec::new(), Vec::new());
            for function in &functions {
                let (symbol, loc) = (self.symbol(&function.name.text, false), function.name.loc);
                let (body, ty) = (self.add_body(symbol.clone(), Role::Local, loc), self.signature(function));
                let definition = Definition { symbol, loc, ty, scheme: None, body: Some(body) };
                self.bindings.insert(function.name.id, Binding::Function(definition));
                bodies.push(body);
                signatures.push(ty);
            }
            for ((function, body), signature) in functions.iter().zip(&bodies).zip(&signatures) {
                self.function_body(*body, function, *signature);
            }
            let scheme = self.generalise(&bodies, &signatures, errors_before);
            for (function, body) in functions.iter().zip(bodies) {
                if let Some(Binding::Function(definition)) = self.bindings.get_mut(&function.name.id) {
                    definition.publish(scheme.as_ref());
                }
                self.declare(body);
            }
        }
    }

    /// Marks where a local function is defined. Lifting adds the captures and the types.
    fn declare(&mut self, body: usize) {
        let Body { symbol, loc, .. } = &self.bodies[body];
        let (kind, loc) = (OpKind::Declare { callee: symbol.clone(), types: Vec::new() }, *loc);
        self.at(loc).effect(kind, &[]);
    }

    pub(super) fn lambda(&mut self, function: &Function, loc: Loc) -> Value {
        let callee = self.symbol(&function.name.text, false);
        let (body, ty) = (self.add_body(callee.clone(), Role::Local, loc), self.signature(function));
        self.function_body(body, function, ty);
        self.declare(body);
        self.typed(loc, OpKind::Closure { callee, types: Vec::new() }, &[], ty)
    }
}
