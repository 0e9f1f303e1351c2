//! Generic definitions: which variables they leave open, the defaults of the rest, and a fresh copy for each use.

use std::cmp::Reverse;

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::Scalar;

use super::{Class, Constraint, Mismatch, Node, Relation, Ty, Types};
use crate::frontend::limits;

/// What a group of definitions leaves open. Nothing is ever unified with these variables, only with copies of them.
#[derive(Debug, Default)]
pub struct Scheme {
    pub variables: Vec<Ty>,
    pub(super) constraints: Vec<Constraint>,
}

impl Types {
    /// Starts a group of definitions, which [`Self::generalise`] ends.
    pub fn enter(&mut self) {
        self.outer_scopes.push(std::mem::take(&mut self.scope));
    }

    /// Leaves open the variables that `signatures` decide, and gives the group's others their defaults.
    pub fn generalise(&mut self, signatures: &[Ty]) -> Result<Scheme, Mismatch> {
        let settled = self.settle(signatures);
        let unsolved = self.unsolved();
        let (mut scheme, mut outer_variables, mut outer_constraints) = (Scheme::default(), Vec::new(), Vec::new());
        let mut seen = FxHashSet::default();
        for ty in std::mem::take(&mut self.scope.variables) {
            let ty = self.find(ty);
            if self.variable(ty).is_some() && seen.insert(ty) {
                (if self.is_inner(ty) { &mut scheme.variables } else { &mut outer_variables }).push(ty);
            }
        }
        let mut seen = FxHashSet::default();
        for (id, relation) in unsolved {
            if !relation.types().iter().any(|ty| self.is_inner(*ty)) {
                outer_constraints.push(id);
            } else if let Some(constraint) = self.constraints[id].take().filter(|_| seen.insert(relation)) {
                scheme.constraints.push(constraint);
            }
        }
        self.scope = self.outer_scopes.pop().unwrap_or_default();
        self.scope.variables.extend(outer_variables);
        self.scope.constraints.extend(outer_constraints);
        settled?;
        if scheme.variables.len() > limits::TYPE_PARAMETERS { Err(Mismatch::TooGeneric) } else { Ok(scheme) }
    }

    /// Whether this is a variable that nothing outside the innermost group can see.
    fn is_inner(&mut self, ty: Ty) -> bool {
        let level = self.level();
        self.variable(ty).is_some_and(|variable| variable.level >= level)
    }

    fn settle(&mut self, signatures: &[Ty]) -> Result<(), Mismatch> {
        self.solve()?;
        let level = self.level();
        // What follows from outer types alone is no choice of this group's callers.
        for (_, relation) in self.unsolved() {
            if let Relation::Broadcast { left, right, result } = relation
                && !self.is_inner(left)
                && !self.is_inner(right)
            {
                self.for_each_variable(result, |_, variable| variable.level = variable.level.min(level - 1))?;
            }
        }
        for signature in signatures {
            self.for_each_variable(*signature, |_, variable| variable.generic = variable.level >= level)?;
        }
        self.mark_results_generic();
        let mut undecided = self.scope.variables.clone();
        undecided.retain(|ty| self.is_inner(*ty));
        // The default of one array may decide the rank of another.
        undecided.sort_by_cached_key(|ty| Reverse(self.variable(*ty).map(|variable| variable.least_rank)));
        for ty in undecided {
            if self.is_inner(ty) && self.variable(ty).is_some_and(|variable| !variable.generic) {
                let default = self.default_of(ty)?;
                self.unify(default, ty)?;
            }
        }
        self.merge_equal_results()?;
        for ty in self.scope.variables.clone() {
            if let Some(variable) = self.variable(ty) {
                variable.generic = false;
            }
        }
        Ok(())
    }

    /// Leaves open each result that depends on an open operand.
    fn mark_results_generic(&mut self) {
        let mut dependents: FxHashMap<Ty, Vec<Ty>> = FxHashMap::default();
        let mut reached = Vec::new();
        for (_, relation) in self.unsolved() {
            let [left, right, result] = relation.types();
            let backwards = matches!(relation, Relation::SameRank { .. }).then_some((result, left));
            for (from, to) in [(left, result), (right, result)].into_iter().chain(backwards) {
                dependents.entry(from).or_default().push(to);
                let is_inner = self.is_inner(from);
                if self.variable(from).is_some_and(|variable| variable.generic || !is_inner) {
                    reached.push(from);
                }
            }
        }
        while let Some(ty) = reached.pop() {
            let is_inner = self.is_inner(ty);
            if let Some(variable) = self.variable(ty) {
                variable.generic = is_inner;
            }
            reached.extend(dependents.remove(&ty).unwrap_or_default());
        }
    }

    /// The simplest type that meets a variable's demands.
    fn default_of(&mut self, ty: Ty) -> Result<Ty, Mismatch> {
        let Some(variable) = self.variable(ty) else { return Ok(ty) };
        if let Some(last) = variable.members.keys().last().copied() {
            if last >= limits::TYPE_SIZE {
                return Err(Mismatch::TooLarge);
            }
            let member = |index| variable.members.get(&index).copied().unwrap_or(Ty::I64);
            let members: Vec<Ty> = (0..=last.max(1)).map(member).collect();
            return Ok(self.tuple(&members));
        }
        Ok(match (variable.element, variable.class, variable.least_rank) {
            (Some(element), Class::ARRAY, rank) => self.array(rank, element),
            (Some(element), ..) => element,
            (None, class, _) => {
                let mut preferred = [Scalar::I64, Scalar::F64].into_iter();
                Ty::scalar(preferred.find(|scalar| class.meets(Class::of(*scalar))).unwrap_or(Scalar::Bool))
            }
        })
    }

    /// Fresh copies of the scheme's variables, and `ty` in terms of those.
    pub fn instantiate(&mut self, scheme: &Scheme, ty: Ty) -> (Vec<Ty>, Ty) {
        if scheme.variables.is_empty() {
            return (Vec::new(), ty);
        }
        let arguments: Vec<Ty> = scheme.variables.iter().map(|_| self.fresh()).collect();
        let mut copies = scheme.variables.iter().copied().zip(arguments.iter().copied()).collect();
        for (original, copy) in scheme.variables.iter().zip(&arguments) {
            let Some(mut variable) = self.variable(*original).cloned() else { continue };
            (variable.level, variable.watchers) = (self.level(), Vec::new());
            for part in variable.element.iter_mut().chain(variable.members.values_mut()) {
                *part = self.copy(*part, &mut copies);
            }
            *self.node(*copy) = Node::Open(Box::new(variable));
        }
        for constraint in &scheme.constraints {
            let relation = constraint.relation.map(|ty| self.copy(ty, &mut copies));
            self.watch(Constraint { relation, ..*constraint });
        }
        (arguments, self.copy(ty, &mut copies))
    }

    /// `ty` with the scheme's variables replaced by `arguments`.
    pub fn substitute(&mut self, scheme: &Scheme, arguments: &[Ty], ty: Ty) -> Ty {
        self.copy(ty, &mut scheme.variables.iter().copied().zip(arguments.iter().copied()).collect())
    }

    fn copy(&mut self, ty: Ty, copies: &mut FxHashMap<Ty, Ty>) -> Ty {
        let ty = self.find(ty);
        if let Some(copy) = copies.get(&ty) {
            return *copy;
        }
        if self.variable(ty).is_some() {
            return ty;
        }
        let node = self.node(ty).clone();
        let mut part = |ty: &Ty| self.copy(*ty, copies);
        let node = match node {
            Node::Tuple(members) => Node::Tuple(members.iter().map(part).collect()),
            Node::Array(rank, element) => Node::Array(rank, part(&element)),
            Node::Function(parameters, result) => {
                Node::Function(parameters.iter().map(&mut part).collect(), part(&result))
            }
            Node::Link(_) | Node::Open(_) | Node::Scalar(_) | Node::Table(..) | Node::Error => return ty,
        };
        let copy = self.add(node);
        copies.insert(ty, copy);
        copy
    }

    /// Default types for all the scheme's variables, if they have any that do not depend on other variables.
    pub fn defaults(&mut self, scheme: &Scheme) -> Option<Vec<Ty>> {
        let own: FxHashSet<Ty> = scheme.variables.iter().copied().collect();
        let related = scheme.constraints.iter().flat_map(|constraint| constraint.relation.types());
        let mut is_closed = true;
        for ty in scheme.variables.iter().copied().chain(related) {
            self.for_each_variable(ty, |ty, _| is_closed &= own.contains(&ty)).ok()?;
        }
        if !is_closed {
            return None;
        }
        self.enter();
        let (arguments, _) = self.instantiate(scheme, Ty::BOOL);
        self.generalise(&[]).ok().map(|_| arguments)
    }
}
