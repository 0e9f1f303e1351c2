//! The demands that relate several types.

use std::collections::BTreeSet;
use std::collections::hash_map::Entry;

use rustc_hash::FxHashMap;

use super::{Class, Mismatch, Origin, Ty, Types};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Relation {
    /// Arithmetic on operands with one element type: the result is an array if either is, and two arrays are alike.
    Broadcast { left: Ty, right: Ty, result: Ty },
    /// Two arrays, as `map` takes and gives.
    SameRank { source: Ty, result: Ty },
}

#[derive(Clone, Copy, Debug)]
pub struct Constraint {
    pub relation: Relation,
    pub origin: Origin,
}

impl Relation {
    pub(super) fn types(self) -> [Ty; 3] {
        match self {
            Relation::Broadcast { left, right, result } => [left, right, result],
            Relation::SameRank { source, result } => [source, source, result],
        }
    }

    pub(super) fn map(self, mut change: impl FnMut(Ty) -> Ty) -> Relation {
        match self {
            Relation::Broadcast { left, right, result } => {
                let (left, right) = (change(left), change(right));
                Relation::Broadcast { left: left.min(right), right: left.max(right), result: change(result) }
            }
            Relation::SameRank { source, result } => {
                Relation::SameRank { source: change(source), result: change(result) }
            }
        }
    }
}

/// A result with more sources than this counts as a source itself, which keeps the search for equal results linear.
const MOST_SOURCES: usize = 32;

impl Types {
    pub fn require(&mut self, relation: Relation, origin: Origin) -> Result<(), Mismatch> {
        self.watch(Constraint { relation, origin });
        self.solve()
    }

    pub(super) fn watch(&mut self, constraint: Constraint) {
        let id = self.constraints.len();
        self.constraints.push(Some(constraint));
        self.scope.constraints.push(id);
        self.woken.push(id);
        for ty in constraint.relation.types() {
            if let Some(variable) = self.variable(ty) {
                variable.watchers.push(id);
            }
        }
    }

    /// Works on the woken constraints until none is left, and returns the first failure.
    pub(super) fn solve(&mut self) -> Result<(), Mismatch> {
        let mut outcome = Ok(());
        while let Some(id) = self.woken.pop() {
            let Some(Constraint { relation, origin }) = self.constraints[id] else { continue };
            match self.advance(relation) {
                Ok(false) => continue,
                Ok(true) => {}
                Err(Mismatch::Differ { expected, found, .. }) => {
                    outcome = outcome.and(Err(Mismatch::Differ { expected, found, origin: Some(origin) }));
                }
                Err(mismatch) => outcome = outcome.and(Err(mismatch)),
            }
            self.constraints[id] = None;
        }
        outcome
    }

    /// Draws what follows from a relation, and returns whether that is all it says.
    fn advance(&mut self, relation: Relation) -> Result<bool, Mismatch> {
        if relation.types().iter().any(|ty| self.is_error(*ty)) {
            return self.equate(Ty::ERROR, relation.types()[2], 0).map(|()| true);
        }
        match relation.map(|ty| self.find(ty)) {
            Relation::Broadcast { left, right, result } => {
                let [left_class, right_class, result_class] = [left, right, result].map(|ty| self.class(ty));
                let (left_is_array, right_is_array) = (left_class == Class::ARRAY, right_class == Class::ARRAY);
                if left_class.within(Class::SCALAR) {
                    self.equate(result, right, 0)?;
                } else if right_class.within(Class::SCALAR) {
                    self.equate(result, left, 0)?;
                } else if left == right || left_is_array && right_is_array || result_class.within(Class::SCALAR) {
                    self.equate(left, right, 0)?;
                    self.equate(result, left, 0)?;
                } else {
                    if left_is_array || right_is_array {
                        self.equate(result, if left_is_array { left } else { right }, 0)?;
                    }
                    return Ok(false);
                }
                Ok(true)
            }
            Relation::SameRank { source, result } => {
                let Some((rank, _)) = self.as_array(source).or(self.as_array(result)) else {
                    return Ok(source == result);
                };
                for ty in [source, result] {
                    let element = self.element(ty).unwrap_or(Ty::ERROR);
                    let array = self.array(rank, element);
                    self.equate(ty, array, 0)?;
                }
                Ok(true)
            }
        }
    }

    /// The unsolved constraints of the innermost definition, in order of creation.
    pub(super) fn unsolved(&mut self) -> Vec<(usize, Relation)> {
        let constraints = &self.constraints;
        self.scope.constraints.retain(|id| constraints[*id].is_some());
        let unsolved = self.scope.constraints.iter().filter_map(|id| Some((*id, constraints[*id]?.relation)));
        unsolved.collect::<Vec<_>>().into_iter().map(|(id, relation)| (id, relation.map(|ty| self.find(ty)))).collect()
    }

    /// Unifies the results that must be equal, so that a chain of generic calls does not pile up variables.
    ///
    /// The rank of a result is the greatest among its sources, however they were grouped or repeated: `x * y + x` has
    /// the type of `x * y`. So results with one element type and one set of sources are one type.
    pub(super) fn merge_equal_results(&mut self) -> Result<(), Mismatch> {
        let mut sources: FxHashMap<Ty, BTreeSet<Ty>> = FxHashMap::default();
        let mut results: FxHashMap<(BTreeSet<Ty>, Option<Ty>), Ty> = FxHashMap::default();
        let mut equal = Vec::new();
        for (_, relation) in self.unsolved() {
            let [left, right, result] = relation.types();
            for operand in [left, right] {
                if let Entry::Vacant(vacant) = sources.entry(operand) {
                    let own = vacant.insert(BTreeSet::from([operand])).clone();
                    results.insert((own, self.element(operand).map(|ty| self.find(ty))), operand);
                }
            }
            let union = &sources[&left] | &sources[&right];
            if union.len() <= MOST_SOURCES {
                sources.entry(result).or_insert_with(|| union.clone());
                let element = self.element(result).map(|ty| self.find(ty));
                equal.push((*results.entry((union, element)).or_insert(result), result));
            }
        }
        equal.into_iter().try_for_each(|(first, later)| self.unify(first, later))
    }
}
