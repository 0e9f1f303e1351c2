//! Reads before a loop an element of the old array that the loop asks for at one fixed place.
//!
//! ```text
//! loop b = a for i in 0..n {               first = a[0]      # if that is in bounds
//!   update b { [i] -= a[0] }         =>    loop b = a for i in 0..n { check 0 in a; update b { [i] -= first } }
//! }
//! ```
//!
//! The test of the subscripts stays where the read was, so the program fails no more often.

use rustc_hash::FxHashSet;
use tessera_dialects::{Build, Builder, Comparison, Function, Miss, Op, OpKind, Region, Substitution, Value};

use super::survey::Survey;
use crate::{Remark, Topic, checks, hoist};

/// Whether anything changed.
pub fn save_before_loops(function: &mut Function, survey: &Survey, remarks: &mut Vec<Remark>) -> bool {
    hoist::arithmetic_in(function);
    let known = remarks.len();
    let mut builder = Builder::new(std::mem::take(&mut function.values), function.loc);
    function.body.walk_regions_mut(&mut |region| {
        for mut op in std::mem::take(&mut region.ops) {
            let reads = if op.kind.repeats() { fixed_reads(&op, survey, &builder) } else { Vec::new() };
            for read in &reads {
                builder.loc = read.loc;
                let mut to_saved = Substitution::default();
                to_saved.insert_all(&read.results, &read_if_inside(&mut builder, read));
                for body in &mut op.regions {
                    body.walk_regions_mut(&mut |region| leave_test(region, read, &mut builder));
                }
                op.substitute(&to_saved);
                let message = "is read before the loop that overwrites its array".to_owned();
                remarks.push(Remark { loc: read.loc, topic: Topic::Update, message });
            }
            builder.push(op);
        }
        region.ops = builder.take_ops();
    });
    function.values = builder.values;
    remarks.len() > known
}

/// The reads of scalars that are the same at every step, from an array that the loop has to copy.
fn fixed_reads(repeating: &Op, survey: &Survey, builder: &Builder) -> Vec<Op> {
    let mut reads = Vec::new();
    if survey.copies(repeating) {
        let fixed: FxHashSet<Value> = repeating.regions.iter().flat_map(Region::captures).collect();
        repeating.walk(&mut |op| {
            if matches!(op.kind, OpKind::Read { miss: Miss::Fails, .. })
                && op.operands.iter().all(|operand| fixed.contains(operand))
                && !builder.values.ty(op.operands[0]).is_nested()
                && survey.copies_from(repeating, op.operands[0])
            {
                reads.push(op.clone());
            }
        });
    }
    reads
}

fn read_if_inside(builder: &mut Builder, read: &Op) -> Vec<Value> {
    let (array, point) = (read.operands[0], &read.operands[1..]);
    let mut inside = Vec::new();
    for (index, range) in point.iter().zip(builder.bounds(array).chunks(2)) {
        inside.push(builder.compare(Comparison::Le, range[0], *index));
        inside.push(builder.compare(Comparison::Lt, *index, range[1]));
    }
    let (inside, leaves) = (builder.all(&inside), builder.values.types_of(&read.results));
    let nothing = |builder: &mut Builder| leaves.iter().map(|ty| builder.placeholder(ty)).collect();
    builder.if_else(inside, |builder| builder.read(array, point, true), nothing)
}

fn leave_test(region: &mut Region, read: &Op, builder: &mut Builder) {
    if let Some(position) = region.ops.iter().position(|op| op.results == read.results) {
        builder.open();
        if matches!(read.kind, OpKind::Read { in_bounds: false, .. }) {
            let bounds = builder.bounds(read.operands[0]);
            checks::subscripts(builder, &bounds, &read.operands[1..]);
        }
        region.ops.splice(position..=position, builder.close(Vec::new(), Vec::new()).ops);
    }
}
