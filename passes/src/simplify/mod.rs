//! Folds constants and identities, shares equal scalar work, and drops what nothing needs.
//!
//! ```text
//! x = 2 * 3
//! y = if true then a[x] else 0    =>   y = a[6]
//! z = a[6] + y                         z = y + y
//! w = sqrt(z)   # unused
//! ```
//!
//! New arrays are never shared, because two equal arrays that are both overwritten would then need a copy.
//! It works on values and on buffers, and changes no bit of any float.

mod control;
pub mod dead;
mod identities;

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{Build, Builder, Function, Miss, Module, Op, OpKind, Region, Substitution, Symbol, Type, Value};

use crate::Context;
use crate::effects::{Effects, Literals};

pub fn run(module: &mut Module, _: &mut Context) {
    let effects = Effects::of(module);
    module.functions.values_mut().for_each(|each| function(each, &effects));
}

pub fn function(function: &mut Function, effects: &Effects) {
    // One round can uncover work for another, as when a loop turns out not to change a value.
    const MOST_ROUNDS: usize = 4;
    for _ in 0..MOST_ROUNDS {
        let mut simplifier = Simplifier::default();
        function.body.walk(&mut |op| {
            let callee = op.kind.callee().filter(|_| effects.depends_on_arguments_alone(op));
            simplifier.repeatable.extend(callee.cloned());
        });
        simplifier.builder.values = std::mem::take(&mut function.values);
        function.body = simplifier.simplify_region(std::mem::take(&mut function.body));
        function.values = simplifier.builder.values;
        if !(dead::remove(function, effects) | simplifier.again) {
            break;
        }
    }
}

/// What makes two operations the same.
type Key = (OpKind, Vec<Value>, Option<Type>);

/// What is undone when a region ends.
enum Scoped {
    Available(Key),
    Equal(Value),
}

#[derive(Default)]
struct Simplifier {
    builder: Builder,
    substitution: Substitution,
    /// Values that an enclosing condition or an earlier check shows to be equal to others.
    equal: FxHashMap<Value, Value>,
    available: FxHashMap<Key, Vec<Value>>,
    scoped: Vec<Scoped>,
    literals: Literals,
    /// Functions of which one call can stand for an equal one.
    repeatable: FxHashSet<Symbol>,
    /// Without their regions.
    definitions: FxHashMap<Value, Op>,
    again: bool,
}

impl Build for Simplifier {
    fn builder(&mut self) -> &mut Builder {
        &mut self.builder
    }

    /// What a rule makes is simplified in its turn.
    fn op(&mut self, kind: OpKind, operands: &[Value], results: &[Type], regions: Vec<Region>) -> Vec<Value> {
        let results: Vec<Value> = results.iter().map(|ty| self.builder.values.add(ty.clone())).collect();
        self.simplify_op(Op {
            kind,
            operands: operands.to_vec(),
            results: results.clone(),
            regions,
            loc: self.builder.loc,
        });
        self.resolve_all(&results)
    }
}

impl Simplifier {
    fn resolve(&self, value: Value) -> Value {
        let value = self.substitution.get(value);
        self.equal.get(&value).copied().unwrap_or(value)
    }

    fn resolve_all(&self, values: &[Value]) -> Vec<Value> {
        values.iter().map(|value| self.resolve(*value)).collect()
    }

    fn replace(&mut self, old: &[Value], new: &[Value]) {
        for (old, new) in old.iter().zip(new) {
            if self.literals.get(*new).is_none()
                && let Some(name) = self.builder.values.name(*old).map(str::to_owned)
            {
                self.builder.values.suggest_name(*new, &name);
            }
            self.substitution.insert(*old, *new);
        }
    }

    fn simplify_region(&mut self, region: Region) -> Region {
        let scope = self.scoped.len();
        self.builder.open();
        region.ops.into_iter().for_each(|op| self.simplify_op(op));
        // A yield keeps the very result of a tail call.
        let yields = self.resolve_all(&region.yields);
        for entry in self.scoped.split_off(scope) {
            match entry {
                Scoped::Available(key) => _ = self.available.remove(&key),
                Scoped::Equal(value) => _ = self.equal.remove(&value),
            }
        }
        self.builder.close(region.args, yields)
    }

    fn simplify_op(&mut self, mut op: Op) {
        op.operands = self.resolve_all(&op.operands);
        self.builder.loc = op.loc;
        match op.kind {
            OpKind::If => return self.simplify_if(op),
            OpKind::For { .. } | OpKind::While => return self.simplify_loop(op),
            _ => {}
        }
        if let Some(results) = self.identity(&mut op) {
            return self.replace(&op.results, &results);
        }
        if let Some(key) = self.key(&op) {
            if let Some(earlier) = self.available.get(&key).cloned() {
                return self.replace(&op.results, &earlier);
            }
            self.available.insert(key.clone(), op.results.clone());
            self.scoped.push(Scoped::Available(key));
        }
        let regions = std::mem::take(&mut op.regions);
        if let [result] = op.results[..] {
            self.literals.record(&op);
            self.definitions.insert(result, op.clone());
        }
        op.regions = regions.into_iter().map(|region| self.simplify_region(region)).collect();
        let checked = matches!(op.kind, OpKind::Check { .. }).then(|| op.operands[0]);
        self.builder.push(op);
        checked.into_iter().for_each(|condition| self.learn(condition));
    }

    fn key(&self, op: &Op) -> Option<Key> {
        let values = &self.builder.values;
        let kind = match &op.kind {
            OpKind::Const { .. } | OpKind::Unary { .. } | OpKind::Binary { .. } | OpKind::Compare { .. } => {
                op.kind.clone()
            }
            OpKind::Convert | OpKind::Select | OpKind::Fma | OpKind::Lower { .. } | OpKind::Upper { .. } => {
                op.kind.clone()
            }
            OpKind::Read { miss: Miss::Fails, .. } => OpKind::Read { in_bounds: false, miss: Miss::Fails },
            OpKind::Call { callee, .. }
                if self.repeatable.contains(callee) && op.results.iter().all(|x| values.ty(*x).scalar().is_some()) =>
            {
                op.kind.clone()
            }
            _ => return None,
        };
        Some((kind, op.operands.clone(), op.results.first().map(|result| values.ty(*result).clone())))
    }

    fn set_equal(&mut self, value: Value, to: Value) {
        if value != to && self.equal.insert(value, to).is_none() {
            self.scoped.push(Scoped::Equal(value));
        }
    }
}
