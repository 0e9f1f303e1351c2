//! The writes of a nest, as sets for the prover.

use tessera_dialects::{Op, OpKind};
use tessera_presburger::regions::{Purpose, Region, RegionSet};
use tessera_presburger::{Formula, Var};

use crate::facts::{Access, Facts};

/// The regions of one array.
pub struct Nest<'a> {
    pub writes: Vec<Access<'a>>,
    /// Its regions hold at least the writes. `None` if a subscript is not understood.
    pub set: Option<RegionSet>,
}

/// One for each array that the operation makes.
pub fn nests<'a>(facts: &mut Facts, op: &'a Op, purpose: Purpose) -> Vec<Nest<'a>> {
    let writes = facts.writes(op);
    let arrays = op.results.iter().zip(facts.targets(op));
    let nests = arrays.map(|(array, extents)| {
        let writes: Vec<Access> = writes.iter().filter(|write| write.array == *array).cloned().collect();
        let rank = writes.iter().map(|write| write.subscripts.len()).max().unwrap_or(extents.len());
        let bounds = (rank == extents.len()).then(|| extents.into_iter().map(|e| e.lower..e.upper).collect());
        let regions: Option<Vec<Region>> = writes.iter().map(|write| region(facts, write, rank)).collect();
        Nest { set: regions.map(|regions| RegionSet { purpose, symbols: Vec::new(), bounds, regions }), writes }
    });
    nests.collect()
}

fn region(facts: &mut Facts, write: &Access, rank: usize) -> Option<Region> {
    let mut generators: Vec<Var> = write.loops.iter().map(|around| around.index).collect();
    let is_understood = |vars: Vec<Var>| {
        let is_known = |var: &Var| generators.contains(var) || facts.context().definition(*var).is_some();
        facts.varying(vars, facts.depth()).iter().all(is_known)
    };
    let mut subscripts = write.subscripts.clone();
    if !subscripts.iter().all(|subscript| is_understood(subscript.vars().collect())) {
        return None;
    }
    let domain = if write.exact { write.domain.clone() } else { weaken(&write.domain, &is_understood) };
    // To replace a row is to write all that is in it.
    while subscripts.len() < rank {
        let any = facts.context_mut().fresh();
        generators.push(any);
        subscripts.push(any.into());
    }
    Some(Region { generators, domain, subscripts })
}

/// Takes each constraint that is not understood to be true.
fn weaken(formula: &Formula, is_understood: &impl Fn(Vec<Var>) -> bool) -> Formula {
    match formula {
        Formula::And(parts) => Formula::and(parts.iter().map(|part| weaken(part, is_understood))),
        Formula::Or(parts) => Formula::or(parts.iter().map(|part| weaken(part, is_understood))),
        Formula::Constraint(_) if !is_understood(formula.vars()) => Formula::True,
        Formula::True | Formula::False | Formula::Constraint(_) => formula.clone(),
    }
}

/// Whether the operation is an update whose emits accumulate.
pub fn accumulates(op: &Op) -> bool {
    let mut accumulates = false;
    if let OpKind::Update { .. } = op.kind {
        op.regions[0].for_each_emit(&mut |emit| accumulates |= !emit.regions.is_empty());
    }
    accumulates
}
