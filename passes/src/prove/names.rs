//! What the source calls the prover's variables.

use rustc_hash::FxHashMap;
use tessera_dialects::{Function, Loc, Type, Value};
use tessera_presburger::{Linear, Var};

use crate::facts::Facts;

/// Ordered from the best name to the worst.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Name {
    /// The source's own name.
    Given(String),
    /// Such as `len(a)`.
    Asked(String),
    /// An expression with no name, by its place.
    Nameless(Loc),
}

/// The integers that have been met so far.
#[derive(Clone, Default)]
pub struct Glossary {
    entries: Vec<(Linear, Name)>,
    /// The variables of the parameters of the function at hand, on which a `requires` can be.
    parameters: Vec<Var>,
}

pub struct Names {
    pub of: FxHashMap<Var, Name>,
    pub parameters: Vec<Var>,
}

impl Glossary {
    pub fn add_parameters(&mut self, facts: &mut Facts, function: &Function) {
        let first = self.entries.len();
        self.add(facts, &function.body.args, function.loc);
        self.parameters = self.entries[first..].iter().flat_map(|(linear, _)| linear.vars()).collect();
    }

    pub fn add(&mut self, facts: &mut Facts, values: &[Value], loc: Loc) {
        for &value in values {
            let (ty, name) = (facts.values().ty(value).clone(), facts.values().name(value).map(str::to_owned));
            match ty {
                Type::Array(rank, _) => {
                    let Some(name) = name else { continue };
                    for (dim, extent) in facts.extents(value).iter().enumerate() {
                        let dim = if rank == 1 { String::new() } else { format!(", {dim}") };
                        self.entries.push((extent.size(), Name::Asked(format!("len({name}{dim})"))));
                        self.entries.push((extent.lower.clone(), Name::Asked(format!("lower({name}{dim})"))));
                    }
                }
                Type::BOOL => {
                    let name = name.map_or(Name::Nameless(loc), |name| Name::Asked(format!("i64({name})")));
                    let vars = facts.condition(value).vars();
                    let is_new = |var: &&Var| vars.len() == 1 && facts.interval(&(**var).into()) == Default::default();
                    self.entries.extend(vars.first().filter(is_new).map(|var| ((*var).into(), name)));
                }
                Type::Scalar(scalar) if scalar.is_integer() => {
                    self.entries.push((facts.congruent(value), name.map_or(Name::Nameless(loc), Name::Given)));
                }
                _ => {}
            }
        }
    }

    /// The best and earliest name of each variable.
    pub fn resolve(self, facts: &Facts) -> Names {
        let mut of: FxHashMap<Var, Name> = FxHashMap::default();
        for (linear, name) in self.entries {
            let Some(var) = linear.as_var().or_else(|| facts.settled(&linear).as_var()) else { continue };
            let is_better = |old: &Name| std::mem::discriminant(old) != std::mem::discriminant(&name) && name < *old;
            if facts.context().definition(var).is_none() && of.get(&var).is_none_or(is_better) {
                of.insert(var, name);
            }
        }
        Names { of, parameters: self.parameters }
    }
}
