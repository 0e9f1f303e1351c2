//! Makes code from sets: loops that scan them, and tests that guard them. The facts follow the code as it is made.

use tessera_dialects::{
    BinaryOp, Build, Builder, Function, Op, OpKind, Region, Role, Scalar, Substitution, Symbol, Type, Value,
};
use tessera_presburger::{Formula, Linear, Var};

use super::sets::{self, Span};
use crate::facts::Facts;
use crate::prove::names::Glossary;

pub struct Emitter {
    pub facts: Facts,
    pub builder: Builder,
    pub glossary: Glossary,
    /// The present values of what loops and tests carry along.
    pub carried: Vec<Value>,
    /// Inside a nest nothing is carried, and `carried` is only read.
    pub in_nest: bool,
    /// Something could not be written without the risk of wrapping, so the code is not to be used.
    pub failed: bool,
    /// The variables that have only one value here, in terms of those that have loops.
    solved: Vec<(Var, Linear)>,
    /// The function at hand, and those that have been made for it.
    pub owner: Symbol,
    pub generated: Vec<Function>,
    names: usize,
}

/// Code that is made later, under what the caller has opened by then.
pub type Later<'c> = &'c mut dyn FnMut(&mut Emitter);

impl Build for Emitter {
    fn builder(&mut self) -> &mut Builder {
        &mut self.builder
    }
}

impl Emitter {
    /// The facts are those at the start of the function.
    pub fn new(function: &Function, mut facts: Facts, builder: Builder) -> Self {
        let mut glossary = Glossary::default();
        glossary.add_parameters(&mut facts, function);
        let (owner, carried, solved, generated) = (function.name.clone(), Vec::new(), Vec::new(), Vec::new());
        Self { facts, builder, glossary, carried, in_nest: false, failed: false, solved, owner, generated, names: 0 }
    }

    /// Goes past an operation of the function.
    pub fn keep(&mut self, op: Op) {
        self.facts.record(&op);
        self.learn_names(&op.results);
        self.builder.push(op);
    }

    pub fn learn_names(&mut self, values: &[Value]) {
        let named: Vec<Value> =
            values.iter().copied().filter(|value| self.builder.values.name(*value).is_some()).collect();
        self.glossary.add(&mut self.facts, &named, self.builder.loc);
    }

    /// The code that `make` appends, as a region; or `None` if it fails. What it assumes is forgotten.
    pub fn attempt(&mut self, make: impl FnOnce(&mut Self) -> Option<Vec<Value>>) -> Option<Region> {
        let outer = (std::mem::take(&mut self.carried), std::mem::take(&mut self.failed));
        self.facts.suppose();
        self.builder.open();
        let yields = make(self).filter(|_| !self.failed);
        let region = self.builder.close(Vec::new(), Vec::new());
        self.facts.leave();
        (self.carried, self.failed) = outer;
        Some(Region { yields: yields?, ..region })
    }

    /// Appends the operations of a region, and gives what it yields.
    pub fn splice(&mut self, region: Region) -> Vec<Value> {
        region.ops.into_iter().for_each(|op| self.builder.push(op));
        region.yields
    }

    fn resolved(&self, linear: &Linear) -> Linear {
        linear
            .substitute(&mut |var| self.solved.iter().find(|(known, _)| *known == var).map(|(_, value)| value.clone()))
    }

    /// A value that equals the expression modulo 2^64, if all that it takes is at hand.
    pub fn try_congruent(&mut self, linear: &Linear) -> Option<Value> {
        Some(self.facts.express(&self.resolved(linear), &|_| true)?.build(self))
    }

    pub fn congruent(&mut self, linear: &Linear) -> Value {
        self.try_congruent(linear).unwrap_or_else(|| {
            self.failed = true;
            self.index(0)
        })
    }

    fn integer(&mut self, linear: &Linear) -> Value {
        self.failed |= !self.facts.fits(linear, Scalar::I64);
        self.congruent(linear)
    }

    pub fn truth(&mut self, formula: &Formula) -> Value {
        if let Formula::And(parts) = formula {
            let truths: Vec<Value> = parts.iter().map(|part| self.truth(part)).collect();
            return self.all(&truths);
        }
        let expression = self.facts.express_condition(formula, &|_| true);
        self.failed |= expression.is_none();
        match expression {
            Some(expression) => expression.build(self),
            None => self.boolean(false),
        }
    }

    /// `lo, hi` for each span.
    pub fn box_bounds(&mut self, spans: &[Span]) -> Vec<Value> {
        let mut bounds = Vec::new();
        for span in spans {
            let (is_filled, zero) = (self.truth(&span.when), self.index(0));
            for end in [span.first.clone(), &span.last + 1] {
                let end = self.integer(&end);
                bounds.push(self.select(is_filled, end, zero));
            }
        }
        bounds
    }

    fn threaded(&self) -> Vec<Value> {
        if self.in_nest { Vec::new() } else { self.carried.clone() }
    }

    fn take_up(&mut self, values: &[Value]) {
        self.carried[..values.len()].copy_from_slice(values);
    }

    /// Makes `body` with a fact.
    pub fn assuming<T>(&mut self, fact: Formula, body: impl FnOnce(&mut Self) -> T) -> T {
        self.facts.suppose();
        self.facts.assume(fact);
        let made = body(self);
        self.facts.leave();
        made
    }

    /// Makes `body` with values for variables.
    fn lodging<T>(&mut self, vars: &[Var], values: &[Value], body: impl FnOnce(&mut Self) -> T) -> T {
        self.assuming(Formula::True, |this| {
            vars.iter().zip(values).for_each(|(var, value)| this.facts.lodge(*var, *value));
            body(this)
        })
    }

    /// Runs `body` if the `bool` is true.
    pub fn provided(&mut self, condition: Value, body: Later) {
        let before = self.threaded();
        let run = |this: &mut Self| {
            body(this);
            this.threaded()
        };
        let after = self.if_else(condition, run, |_| before);
        self.take_up(&after);
    }

    /// Runs `body` where the formula holds.
    pub fn under(&mut self, formula: &Formula, body: Later) {
        if sets::never(&self.facts, formula) {
            return;
        }
        let needed = sets::simplified(&self.facts, formula);
        if needed == Formula::True {
            return body(self);
        }
        let condition = self.truth(&needed);
        self.provided(condition, &mut |this| this.assuming(needed.clone(), &mut *body));
    }

    /// Runs one body where the formula holds, and the other where it does not.
    pub fn either(&mut self, formula: &Formula, yes: Later, no: Later) {
        let formula = sets::simplified(&self.facts, formula);
        let (condition, before) = (self.truth(&formula), self.threaded());
        let run = |this: &mut Self, fact: Formula, body: Later| {
            this.take_up(&before);
            this.assuming(fact, body);
            this.threaded()
        };
        let after =
            self.if_else(condition, |this| run(this, formula.clone(), yes), |this| run(this, Formula::True, no));
        self.take_up(&after);
    }

    /// Runs `body` at every `step`-th of the values that the expressions take on their sets.
    pub fn along(
        &mut self,
        pieces: &[(Formula, Linear)],
        step: i64,
        kind: &OpKind,
        body: &mut dyn FnMut(&mut Self, Var),
    ) {
        let Some(span) = sets::span(&mut self.facts, pieces) else { return self.failed = true };
        let var = self.facts.context_mut().fresh();
        self.under(&self.entry(&span), &mut |this| this.across(var, &span, step, kind, &mut |this| body(this, var)));
    }

    /// When to enter a loop over the span. The ends of an empty one may be too far apart to compute.
    fn entry(&self, span: &Span) -> Formula {
        let fits = [&span.first, &(&span.last + 1)].iter().all(|end| self.facts.fits(end, Scalar::I64));
        if fits { span.when.clone() } else { span.when.clone() & Formula::le(&span.first, &span.last) }
    }

    /// Runs `body` with `var` at every `step`-th value between the ends of the span.
    fn across(&mut self, var: Var, span: &Span, step: i64, kind: &OpKind, body: Later) {
        let inside = Formula::in_range(var, &span.first, &span.last + 1);
        let first = self.integer(&span.first);
        if span.first == span.last {
            self.solved.push((var, self.resolved(&span.first)));
            self.assuming(inside, |this| this.lodging(&[var], &[first], body));
            return drop(self.solved.pop());
        }
        let range = [first, self.integer(&(&span.last + 1)), self.index(step)];
        let before = self.threaded();
        let types = self.builder.values.types_of(&before);
        let region = self.region(&[&[Type::I64], &types[..]].concat(), |this, args| {
            this.take_up(&args[1..]);
            this.assuming(inside, |this| this.lodging(&[var], &args[..1], body));
            this.threaded()
        });
        let after = self.op(kind.clone(), &[&range[..], &before].concat(), &types, vec![region]);
        self.take_up(&after);
    }

    /// Runs `body` at each point of a set over `vars`. `wrap` goes around the outermost loop, or else around `body`.
    pub fn scan(&mut self, set: &Formula, vars: &[Var], kind: &OpKind, wrap: &dyn Fn(&mut Self, Later), body: Later) {
        let Some((&var, inner)) = vars.split_first() else { return self.under(set, &mut |this| wrap(this, body)) };
        let Some(span) = sets::span(&mut self.facts, &[(set.clone(), var.into())]) else { return self.failed = true };
        self.under(&self.entry(&span), &mut |this| {
            if span.first == span.last {
                return this.across(var, &span, 1, kind, &mut |this| this.scan(set, inner, kind, wrap, body));
            }
            wrap(this, &mut |this| {
                this.across(var, &span, 1, kind, &mut |this| this.scan(set, inner, kind, &|this, run| run(this), body));
            });
        });
    }

    /// The region of a nest that `body` fills.
    pub fn nest(&mut self, body: Later) -> Region {
        let outer = std::mem::replace(&mut self.in_nest, true);
        let nest = self.region(&[], |this, _| {
            body(this);
            Vec::new()
        });
        self.in_nest = outer;
        nest
    }

    pub fn both(&mut self, first: Value, second: Value) -> Value {
        self.binary(BinaryOp::And, first, second)
    }

    /// A name for a function that is still to be made.
    pub fn fresh_name(&mut self, stem: &str) -> Symbol {
        self.names += 1;
        Symbol::new(&format!("{stem}.{}.{}", self.owner, self.names))
    }

    /// Makes a function of a region, which takes `captures` before the region's arguments.
    pub fn outline(&mut self, name: Symbol, captures: &[Value], mut region: Region) {
        region.args.splice(0..0, captures.iter().copied());
        let mut values = tessera_dialects::Values::default();
        let body = region.clone_with(&mut Substitution::default(), &mut |old| values.import(&self.builder.values, old));
        let (role, loc) = (Role::Generated, self.builder.loc);
        self.generated.push(Function { name, role, type_parameters: 0, body, values, loc });
    }

    /// A value that is never looked at.
    pub fn filler(&mut self, ty: &Type) -> Value {
        let Type::Function(parameters, result) = ty else { return self.placeholder(ty) };
        let body = self.region(parameters, |this, _| this.fillers(&result.leaves()));
        let callee = self.fresh_name("unreached");
        self.outline(callee.clone(), &[], body);
        self.value(OpKind::Closure { callee, types: Vec::new() }, &[], ty.clone())
    }

    pub fn fillers(&mut self, types: &[Type]) -> Vec<Value> {
        types.iter().map(|ty| self.filler(ty)).collect()
    }

    /// Marks code that runs only if a faster way was not open, by putting it in a `fallback` loop of one step.
    pub fn as_fallback(&mut self, types: &[Type], body: impl FnOnce(&mut Self) -> Vec<Value>) -> Vec<Value> {
        let kind = OpKind::For { inclusive: false, independent: false, reductions: Vec::new(), fallback: true };
        let (once, unset) = ((self.index(0), self.index(1)), self.fillers(types));
        self.for_loop(kind, once, &unset, |this, _, _| body(this))
    }

    pub fn runtime(&mut self, name: &str, arguments: &[Value], results: &[Type]) -> Vec<Value> {
        self.op(OpKind::Runtime { name: name.to_owned(), pure: false }, arguments, results, Vec::new())
    }
}
