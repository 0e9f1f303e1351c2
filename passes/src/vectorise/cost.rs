//! Chooses which loop of a nest to vectorise, and how widely. Costs are in units of one simple scalar operation.

use std::fmt;

use rustc_hash::FxHashMap;
use tessera_dialects::{BinaryOp, Function, Op, OpKind, Region, Scalar, Type, UnaryOp, Value, Values, scalar};

use super::facts::{Facts, Trips};
use super::shapes::{Access, Obstacle, Shape, Shapes, divides_integers};
use crate::{Masks, Options};

/// In operations. A larger body is not worth the time that its copies take to compile.
const LARGEST_BODY: usize = 600;
/// LLVM unrolls a loop with fewer trips than this, and may then keep its arrays in registers.
const FEWEST_TRIPS: u64 = 8;

/// A few trips of a light body take less time than one vector's masked loads and stores.
const FEWEST_MASKED_TRIPS: u32 = 4;
const LIGHT_BODY: usize = 24;

const USUAL_TRIPS: f64 = 128.0;
const USUAL_WHILE_TRIPS: f64 = 16.0;
/// How much longer a `while` runs when it waits for the slowest lane.
const DIVERGENCE: f64 = 1.5;
/// An outer loop must win clearly, since threads share it out in pieces that may not fill the lanes.
const OUTER_HANDICAP: f64 = 1.3;

const VECTOR_OPERATION: f64 = 1.5;
const LIBRARY_CALL: f64 = 50.0;
const GATHERED_LANE: f64 = 2.5;
const SCATTERED_LANE: f64 = 5.0;
/// The wait for the previous trip's float, which vectors share between their lanes.
const FLOAT_LATENCY: f64 = 4.0;
const LOOP_STEP: f64 = 1.0;
const VECTOR_SETUP: f64 = 10.0;
const LANE_REDUCTION: f64 = 20.0;

pub enum Decision {
    Vectorise(Plan),
    Leave(Obstacle),
}

/// How the iterations that fill no whole strip run.
#[derive(Clone, Copy, PartialEq)]
pub enum Rest {
    OneByOne,
    Masked,
    /// In vectors that also cover other iterations of the loop, whose elements are stored back as they were.
    Overlapped,
}

pub struct Plan {
    pub shapes: Shapes,
    pub lanes: u32,
    /// How many vectors each trip of the main loop works on, to hide their latency.
    pub parts: u32,
    pub rest: Rest,
    /// Whether a few first iterations join those, so that the others store whole cache lines.
    pub aligns: bool,
    /// A loop that turns out shorter than this runs one by one.
    pub fewest_trips: Option<u32>,
    is_outer: bool,
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let across = if self.is_outer { " across its inner loops" } else { "" };
        write!(f, "the loop is vectorised{across}, {} iterations at a time", self.lanes * self.parts)
    }
}

pub struct Planner<'a> {
    values: &'a Values,
    facts: &'a Facts,
    options: &'a Options,
    decisions: FxHashMap<Value, Decision>,
    /// How many loops have been chosen, even if an outer one was chosen over them later.
    chosen: usize,
}

/// The lanes that a region is costed for.
#[derive(Clone, Copy)]
struct Lanes<'a> {
    shapes: &'a Shapes,
    count: f64,
    is_masked: bool,
}

impl<'a> Planner<'a> {
    /// A decision for each `independent` loop, by its index, but for those that leave it to an inner loop.
    pub fn decide(function: &'a Function, facts: &'a Facts, options: &'a Options) -> FxHashMap<Value, Decision> {
        let mut planner =
            Planner { values: &function.values, facts, options, decisions: FxHashMap::default(), chosen: 0 };
        planner.best_cost(&function.body);
        planner.decisions
    }

    /// Decides the region's loops, and gives what it then costs.
    fn best_cost(&mut self, region: &Region) -> f64 {
        let cost = |op: &Op| match op.kind {
            OpKind::For { independent, fallback, .. } => self.best_loop_cost(op, independent && !fallback),
            _ if op.regions.is_empty() => self.scalar_cost(op),
            _ => {
                let inside: f64 = op.regions.iter().map(|inner| self.best_cost(inner)).sum();
                if op.kind == OpKind::While { USUAL_WHILE_TRIPS * (inside + FLOAT_LATENCY) } else { 2.0 + inside / 2.0 }
            }
        };
        region.ops.iter().map(cost).sum()
    }

    fn best_loop_cost(&mut self, op: &Op, independent: bool) -> f64 {
        let (body, chosen_before) = (&op.regions[0], self.chosen);
        let carries_floats = op.results.iter().any(|result| self.values.ty(*result).is_float());
        let scalar = self.trips(op) * (self.best_cost(body) + if carries_floats { FLOAT_LATENCY } else { LOOP_STEP });
        if !independent {
            return scalar;
        }
        match self.plan(op, scalar) {
            Ok((plan, cost)) => {
                self.decisions.insert(body.args[0], Decision::Vectorise(plan));
                self.chosen += 1;
                return cost;
            }
            Err(obstacle) if self.chosen == chosen_before => {
                self.decisions.insert(body.args[0], Decision::Leave(obstacle));
            }
            Err(_) => {}
        }
        scalar
    }

    fn trips(&self, op: &Op) -> f64 {
        match self.facts.trips(op) {
            _ if matches!(op.kind, OpKind::For { fallback: true, .. }) => 1.0,
            Trips::Exactly(trips) => trips as f64,
            Trips::FromData | Trips::Unknown => USUAL_TRIPS,
        }
    }

    /// A plan that costs less than `to_beat`, and its cost.
    fn plan(&self, op: &Op, to_beat: f64) -> Result<(Plan, f64), Obstacle> {
        let (body, trips, target) = (&op.regions[0], self.facts.trips(op), self.options.target);
        if self.facts.integer(op.operands[2]) != Some(1) {
            return Err(Obstacle::Step);
        }
        if body.size() > LARGEST_BODY {
            return Err(Obstacle::Large);
        }
        let shapes = Shapes::of(body, self.values, self.facts)?;
        let mut lanes = target.vector_bytes / self.lane_bytes(op, &shapes);
        match trips {
            Trips::Exactly(..FEWEST_TRIPS) => return Err(Obstacle::Short),
            Trips::Exactly(trips) => lanes = lanes.min(1 << trips.ilog2().min(6)),
            Trips::FromData | Trips::Unknown => {}
        }

        let is_outer = body.any(&mut |op| op.kind.repeats());
        let each = self.vector_cost(body, Lanes { shapes: &shapes, count: lanes.into(), is_masked: false }) + LOOP_STEP;
        let cost = (self.trips(op) / f64::from(lanes)).ceil() * each * if is_outer { OUTER_HANDICAP } else { 1.0 };
        let cost = cost + VECTOR_SETUP + LANE_REDUCTION * op.results.len() as f64;
        let is_scattered = body.any(&mut |op| self.is_scattered(op, &shapes));
        // A gather gains little at best, which would not repay the test that spares a short loop the vectors.
        if is_scattered && (cost >= to_beat || trips == Trips::FromData) {
            return Err(Obstacle::Scattered);
        }
        if cost >= to_beat {
            return Err(Obstacle::Unprofitable);
        }
        let mut parts = self.parts(op, &shapes, is_outer);
        if let Trips::Exactly(trips) = trips {
            parts = parts.min(1 << (trips / u64::from(lanes)).ilog2().min(2));
        }
        let rest = self.rest(body, &shapes, is_outer || trips != Trips::FromData);
        // A reduction's grouping must not depend on where an array lies.
        let aligns = rest != Rest::OneByOne && !is_outer && op.results.is_empty() && trips == Trips::Unknown;
        let fewest_trips = match rest {
            Rest::Overlapped => Some(lanes),
            _ => (aligns && body.size() <= LIGHT_BODY).then_some(FEWEST_MASKED_TRIPS.min(lanes)),
        };
        Ok((Plan { shapes, lanes, parts, rest, aligns, fewest_trips, is_outer }, cost))
    }

    fn rest(&self, body: &Region, shapes: &Shapes, is_worth_vectors: bool) -> Rest {
        let lacks_masks = body.any(&mut |op| self.lacks_masks(op, shapes));
        // A check may be all that keeps another iteration's subscript in bounds.
        let mut is_guarded = |op: &Op| matches!(op.kind, OpKind::Check { .. }) || op.kind.repeats();
        match self.options.target.masks {
            _ if !is_worth_vectors => Rest::OneByOne,
            Masks::None => Rest::OneByOne,
            _ if !lacks_masks => Rest::Masked,
            _ if body.any(&mut is_guarded) => Rest::OneByOne,
            _ => Rest::Overlapped,
        }
    }

    /// Whether the operation is a load or a store that would go lane by lane under a mask.
    fn lacks_masks(&self, op: &Op, shapes: &Shapes) -> bool {
        let has_masks = |leaf: &Type| self.options.target.has_masks_for(leaf.scalar().map_or(8, Scalar::bytes));
        op.kind.is_access()
            && !shapes.are_uniform(&op.operands)
            && !self.values.ty(op.operands[0]).element_leaves().iter().all(has_masks)
    }

    /// The size of a lane. Integers that are only computed, such as subscripts, may take two vectors; all else fits one.
    fn lane_bytes(&self, op: &Op, shapes: &Shapes) -> u32 {
        let bytes = |ty: &Type| ty.scalar().map_or(1, Scalar::bytes);
        let mut widest = self.values.types_of(&op.results).iter().map(bytes).fold(1, u32::max);
        op.regions[0].walk(&mut |op| {
            if let OpKind::Store { .. } = op.kind {
                widest = self.values.ty(op.operands[0]).element_leaves().iter().map(bytes).fold(widest, u32::max);
            }
            for result in op.results.iter().filter(|result| shapes.get(**result) == Shape::Varying) {
                let ty = self.values.ty(*result);
                let fits_one = matches!(op.kind, OpKind::Load { .. }) || ty.is_float();
                widest = widest.max(if fits_one { bytes(ty) } else { bytes(ty) / 2 });
            }
            if op.operands.iter().any(|operand| shapes.get(*operand).is_stepping()) && !is_addressing(op, shapes) {
                widest = widest.max(Scalar::I64.bytes() / 2);
            }
        });
        widest
    }

    /// A chain of dependent operations needs other vectors to work on while it waits. Independent trips overlap anyway.
    fn parts(&self, op: &Op, shapes: &Shapes, is_outer: bool) -> u32 {
        let (mut work, mut carried) = (0.0, op.results.len());
        op.regions[0].walk(&mut |op| {
            let varying = op.results.iter().filter(|result| shapes.get(**result) == Shape::Varying).count();
            if op.kind.repeats() {
                carried = carried.max(varying);
            } else if varying > 0 {
                work += self.scalar_cost(op);
            }
        });
        let wanted = match (carried > 0, work as u32) {
            (true, ..12) => 4,
            (true, ..60) if is_outer => 4,
            (true, ..200) if is_outer => 2,
            (true, ..60) | (false, ..6) => 2,
            _ => 1,
        };
        let room = self.options.target.vector_registers / 2 / carried.max(1) as u32;
        wanted.min(1 << room.max(1).ilog2())
    }

    fn is_scattered(&self, op: &Op, shapes: &Shapes) -> bool {
        let (OpKind::Load { unit } | OpKind::Store { unit }) = op.kind else { return false };
        let leaves = self.values.ty(op.operands[0]).element_leaves();
        match shapes.access(op, self.values) {
            Access::OneElement => false,
            Access::Row => !unit || leaves.len() > 4 || leaves.iter().any(|leaf| *leaf != leaves[0]),
            Access::Spaced { down, .. } => {
                let is_store = op.results.is_empty();
                !(unit || down) || leaves.len() > 1 || is_store && self.options.target.masks != Masks::InRegisters
            }
            Access::Scattered => true,
        }
    }

    /// Whether vectors do the operation one lane at a time.
    fn goes_lane_by_lane(&self, op: &Op) -> bool {
        let is_strict = self.options.strict_fp;
        match op.kind {
            OpKind::Unary { op: UnaryOp::Exp | UnaryOp::Log | UnaryOp::Sin | UnaryOp::Cos | UnaryOp::Tanh } => {
                is_strict
            }
            OpKind::Unary { op: UnaryOp::Tan } | OpKind::Binary { op: BinaryOp::Atan2 } => true,
            OpKind::Binary { op: BinaryOp::Pow } if self.values.ty(op.result()).is_float() => {
                is_strict || self.is_general_power(op) && !self.options.target.has_fma
            }
            OpKind::Binary { .. } if divides_integers(op, self.values) => {
                let is_wide = self.values.ty(op.result()).scalar().is_some_and(|scalar| scalar.bytes() == 8);
                self.facts.integer(op.operands[1]).is_none_or(|divisor| is_wide && divisor.count_ones() != 1)
            }
            OpKind::Binary { op: BinaryOp::Mod } => true,
            _ => false,
        }
    }

    fn is_general_power(&self, op: &Op) -> bool {
        op.kind == OpKind::Binary { op: BinaryOp::Pow }
            && self.values.ty(op.result()).is_float()
            && self.facts.constant(op.operands[1]).and_then(scalar::small_exponent).is_none()
    }

    /// Of an operation with no regions.
    fn scalar_cost(&self, op: &Op) -> f64 {
        match op.kind {
            OpKind::Const { .. } | OpKind::Lower { .. } | OpKind::Upper { .. } => 0.0,
            OpKind::Binary { .. } if divides_integers(op, self.values) => match self.facts.integer(op.operands[1]) {
                Some(divisor) if divisor.count_ones() == 1 => 1.0,
                Some(_) => 5.0,
                None => 20.0,
            },
            _ if self.goes_lane_by_lane(op) || self.is_general_power(op) => LIBRARY_CALL,
            OpKind::Unary { op: UnaryOp::Exp | UnaryOp::Log | UnaryOp::Sin | UnaryOp::Cos | UnaryOp::Tanh } => 30.0,
            OpKind::Unary { op: UnaryOp::Sqrt } | OpKind::Binary { op: BinaryOp::Div } => 10.0,
            OpKind::Load { .. } => op.results.len() as f64,
            OpKind::Store { .. } => self.values.ty(op.operands[0]).element_leaves().len() as f64,
            _ => 1.0,
        }
    }

    fn vector_cost(&self, region: &Region, lanes: Lanes) -> f64 {
        let masked = Lanes { is_masked: true, ..lanes };
        let inside = |op: &Op, lanes| op.regions.iter().map(|inner| self.vector_cost(inner, lanes)).sum::<f64>();
        let blends = |op: &Op| VECTOR_OPERATION * (1 + op.results.len()) as f64;
        let cost = |op: &Op| match op.kind {
            OpKind::For { .. } => self.trips(op) * (inside(op, lanes) + LOOP_STEP),
            OpKind::If if lanes.shapes.are_uniform(&op.operands) => 2.0 + inside(op, lanes) / 2.0,
            OpKind::If => blends(op) + inside(op, masked),
            OpKind::While if lanes.shapes.are_uniform(&op.regions[0].yields) => USUAL_WHILE_TRIPS * inside(op, lanes),
            OpKind::While => USUAL_WHILE_TRIPS * DIVERGENCE * (blends(op) + inside(op, masked)),
            _ => self.scalar_cost(op) * self.slowdown(op, lanes),
        };
        region.ops.iter().map(cost).sum()
    }

    /// How many times a scalar's cost it takes to do the operation in all lanes.
    fn slowdown(&self, op: &Op, lanes: Lanes) -> f64 {
        let is_scalar = |value: &Value| lanes.shapes.get(*value) != Shape::Varying;
        let is_emulated =
            || self.is_scattered(op, lanes.shapes) || (lanes.is_masked && self.lacks_masks(op, lanes.shapes));
        match op.kind {
            _ if lanes.shapes.are_uniform(&op.operands) => 1.0,
            OpKind::Load { .. } if is_emulated() => GATHERED_LANE * lanes.count,
            OpKind::Store { .. } if is_emulated() => SCATTERED_LANE * lanes.count,
            OpKind::Load { .. } | OpKind::Store { .. }
                if let Access::Spaced { gap, .. } = lanes.shapes.access(op, self.values) =>
            {
                VECTOR_OPERATION * f64::from(gap + 1)
            }
            OpKind::Binary { .. } if op.results.iter().all(is_scalar) => 1.0,
            _ if self.goes_lane_by_lane(op) => 1.2 * lanes.count,
            _ => VECTOR_OPERATION,
        }
    }
}

/// Whether the operation uses a consecutive operand without making a vector of it.
fn is_addressing(op: &Op, shapes: &Shapes) -> bool {
    op.kind.is_access() || op.results.first().is_some_and(|result| shapes.get(*result) != Shape::Varying)
}
