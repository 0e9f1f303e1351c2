//! Makes each function of a typed group a function of the module.
//!
//! A local function gets what it captures as its first parameters, and the type parameters of the function around it
//! as its first type parameters. Every operation that names it passes both.

use std::collections::BTreeSet;
use std::rc::Rc;

use rustc_hash::FxHashMap;
use tessera_dialects::{Function, OpKind, Region, Substitution, Symbol, Type, Value, Values, scalar};

use super::{Body, Elaborator};
use crate::frontend::types::{Exporter, Mismatch, Ty};

/// What the users of a function must pass it.
struct Interface {
    type_parameters: u32,
    captures: Vec<Value>,
    /// The arguments for its own type parameters where it is declared, if there are any that fit.
    declared_at: Option<Vec<Ty>>,
}

impl Elaborator<'_> {
    pub(super) fn lift(&mut self) -> Result<(), Mismatch> {
        let mut exporter = Exporter::default();
        let mut interfaces: Vec<Interface> = Vec::new();
        let mut known = FxHashMap::default();
        for (index, captures) in captures(&self.bodies).into_iter().enumerate() {
            let Body { parent, scheme, .. } = &self.bodies[index];
            let inherited = parent.map_or(0, |parent| interfaces[parent].type_parameters);
            exporter.number(scheme, inherited);
            let type_parameters = inherited + scheme.variables.len() as u32;
            let declared_at = parent.and_then(|_| self.declared_at(index, &mut known));
            interfaces.push(Interface { type_parameters, captures: captures.into_iter().collect(), declared_at });
        }
        let bodies = std::mem::take(&mut self.bodies);
        let by_symbol: FxHashMap<Symbol, &Interface> =
            bodies.iter().map(|body| body.symbol.clone()).zip(&interfaces).collect();
        for (Body { symbol, role, loc, mut region, .. }, interface) in bodies.into_iter().zip(&interfaces) {
            complete_uses(&mut region, &by_symbol);
            region.args.splice(0..0, interface.captures.iter().copied());
            let mut values = Values::default();
            let body = region
                .clone_with(&mut Substitution::default(), &mut |value| values.import(&self.builder.values, value));
            let mut function =
                Function { name: symbol, role, type_parameters: interface.type_parameters, body, values, loc };
            self.export_types(&mut function, &by_symbol, &mut exporter)?;
            self.module.add(function);
        }
        Ok(())
    }

    /// Replaces the placeholders, and puts first the type arguments that a callee shares with `function`.
    fn export_types(
        &mut self,
        function: &mut Function,
        interfaces: &FxHashMap<Symbol, &Interface>,
        exporter: &mut Exporter,
    ) -> Result<(), Mismatch> {
        let mut outcome = Ok(());
        let mut export = |ty: &Type| {
            let exported = outcome.and_then(|()| exporter.export(&mut self.types, Ty::behind(ty)));
            exported.map_err(|mismatch| outcome = Err(mismatch)).unwrap_or(Type::BOOL)
        };
        function.values.map_types(&mut export);
        function.body.walk_mut(&mut |op| {
            if let Some((callee, types)) = op.kind.callee_mut() {
                let shared = interfaces.get(callee).map_or(0, |callee| callee.type_parameters - types.len() as u32);
                *types = (0..shared).map(Type::Parameter).chain(types.iter().map(&mut export)).collect();
            } else if let OpKind::Const { value } = &mut op.kind
                && let Some(ty) = function.values.ty(op.results[0]).scalar()
            {
                *value = scalar::convert(*value, ty);
            }
        });
        outcome
    }

    /// Types at which to declare a local function: those of a use, so that no instance is made for the declaration
    /// alone, or else its defaults.
    fn declared_at(&mut self, body: usize, known: &mut FxHashMap<usize, Option<Vec<Ty>>>) -> Option<Vec<Ty>> {
        let scheme = self.bodies[body].scheme.clone();
        if scheme.variables.is_empty() {
            return Some(Vec::new());
        }
        if let Some(types) = known.get(&body) {
            return types.clone();
        }
        // The members of a group are neighbours in the list, and a use of one gives types for all.
        let in_group = |index: &usize| self.bodies.get(*index).is_some_and(|other| Rc::ptr_eq(&other.scheme, &scheme));
        let members: Vec<usize> = (0..body).rev().take_while(in_group).chain((body..).take_while(in_group)).collect();
        let uses: Vec<_> = members.iter().flat_map(|member| self.bodies[*member].uses.clone()).collect();
        let scope = self.bodies[body].parent;
        let of_use = uses.into_iter().find_map(|(user, types)| self.seen_from(scope, user, types, known));
        let types = of_use.or_else(|| self.types.defaults(&scheme));
        known.extend(members.into_iter().map(|member| (member, types.clone())));
        types
    }

    /// Restates types of the function `user` in the function `scope` around it, by the declarations between them.
    fn seen_from(
        &mut self,
        scope: Option<usize>,
        mut user: usize,
        mut types: Vec<Ty>,
        known: &mut FxHashMap<usize, Option<Vec<Ty>>>,
    ) -> Option<Vec<Ty>> {
        while Some(user) != scope {
            let (scheme, arguments) = (self.bodies[user].scheme.clone(), self.declared_at(user, known)?);
            types.iter_mut().for_each(|ty| *ty = self.types.substitute(&scheme, &arguments, *ty));
            user = self.bodies[user].parent?;
        }
        Some(types)
    }
}

/// The values that each function needs from outside: those that it uses, and those that the functions it names need.
fn captures(bodies: &[Body]) -> Vec<BTreeSet<Value>> {
    let mut captures = vec![BTreeSet::new(); bodies.len()];
    if bodies.iter().all(|body| body.parent.is_none()) {
        return captures;
    }
    let by_symbol: FxHashMap<&Symbol, usize> = bodies.iter().map(|body| &body.symbol).zip(0..).collect();
    let mut owners = FxHashMap::default();
    let mut users = vec![BTreeSet::new(); bodies.len()];
    let mut needs = Vec::new();
    for (index, body) in bodies.iter().enumerate() {
        body.region.for_each_definition(&mut |value| _ = owners.insert(value, index));
        body.region.for_each_use(&mut |value| needs.push((index, value)));
        body.region.walk(&mut |op| {
            if let Some(callee) = op.kind.callee().and_then(|callee| by_symbol.get(callee)) {
                users[*callee].insert(index);
            }
        });
    }
    while let Some((index, value)) = needs.pop() {
        if owners.get(&value) != Some(&index) && captures[index].insert(value) {
            needs.extend(users[index].iter().map(|user| (*user, value)));
        }
    }
    captures
}

/// Passes the captures wherever a local function is named, and gives each declaration its types.
fn complete_uses(region: &mut Region, interfaces: &FxHashMap<Symbol, &Interface>) {
    region.walk_regions_mut(&mut |region| {
        region.ops.retain_mut(|op| {
            let Some(callee) = op.kind.callee().and_then(|callee| interfaces.get(callee)) else { return true };
            op.operands.splice(0..0, callee.captures.iter().copied());
            if let OpKind::Declare { types, .. } = &mut op.kind {
                let Some(arguments) = &callee.declared_at else { return false };
                *types = arguments.iter().map(|ty| ty.placeholder()).collect();
            }
            true
        });
    });
}
