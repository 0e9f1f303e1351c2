//! The cost of a spine: the bytes that it copies, and then the work that rules have added.

use egg::{CostFunction, EGraph, Extractor, Id};

use super::analysis::{Statements, statement_of};
use super::language::{Spine, StatementId};
use crate::order::survey::Bytes;

#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct Cost {
    pub bytes: Bytes,
    overhead: usize,
}

pub fn cheapest(egraph: &EGraph<Spine, Statements>, root: Id) -> (Cost, Vec<StatementId>) {
    let extractor = Extractor::new(egraph, Copies(egraph));
    let (mut statements, mut class) = (Vec::new(), root);
    while let Spine::Then([first, rest]) = *extractor.find_best_node(class) {
        statements.push(statement_of(egraph, first));
        class = rest;
    }
    (extractor.find_best_cost(root), statements)
}

struct Copies<'a>(&'a EGraph<Spine, Statements>);

impl CostFunction<Spine> for Copies<'_> {
    type Cost = Cost;

    fn cost<C: FnMut(Id) -> Cost>(&mut self, node: &Spine, mut cost_of: C) -> Cost {
        let Spine::Then([first, rest]) = *node else { return Cost::default() };
        let (first, mut cost) = (self.0.analysis.get(statement_of(self.0, first)), cost_of(rest));
        cost.overhead += first.overhead;
        for write in &first.writes {
            // A use beyond the region counts apart, since the search of an enclosing region may remove it.
            let needed_here = !write.rivals.is_disjoint(&self.0[rest].data.live_across(&first));
            let obstacles = Bytes::from(needed_here) + Bytes::from(write.needed_outside);
            cost.bytes = cost.bytes.saturating_add(write.bytes.saturating_mul(obstacles));
        }
        cost
    }
}
