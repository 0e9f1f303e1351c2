//! Turns the tables that are left, which are closures by now, into functions; and their reads into calls.

use tessera_dialects::{BinaryOp, Build, Builder, Code, Comparison, Module, Op, OpKind, Reduction, Type, Value};

use super::on_demand::{as_function, check_defined, naming};
use super::stops::{READY, ask, define_as};
use crate::checks;

pub fn as_functions(module: &mut Module) {
    for function in module.functions.values_mut() {
        let mut builder = Builder::new(std::mem::take(&mut function.values), function.loc);
        function.body.walk_regions_mut(&mut |region| {
            for op in std::mem::take(&mut region.ops) {
                builder.loc = op.loc;
                let results = match op.kind {
                    OpKind::Lookup { .. } => look_up(&mut builder, &op),
                    OpKind::Tabulate => vec![tabulate(&mut builder, &op)],
                    _ => {
                        builder.push(op);
                        continue;
                    }
                };
                define_as(&mut builder, &op.results, &results);
            }
            region.ops = builder.take_ops();
        });
        function.values = builder.values;
        function.values.map_types(|ty| ty.map(&mut as_function));
    }
}

fn name_of(builder: &Builder, table: Value) -> String {
    builder.values.name(table).unwrap_or("field").to_owned()
}

fn look_up(builder: &mut Builder, op: &Op) -> Vec<Value> {
    let (table, point, leaves) = (op.operands[0], &op.operands[1..], builder.values.types_of(&op.results));
    let (outcome, name) = (ask(builder, table, point, &leaves), name_of(builder, table));
    check_defined(builder, outcome[0], &name, point);
    outcome[1..].to_vec()
}

/// Searches the operation's box for the defined points, and builds the array over the smallest box that holds them.
fn tabulate(builder: &mut Builder, op: &Op) -> Value {
    let (table, search, ty) = (op.operands[0], &op.operands[1..], builder.type_of(op.result()));
    let (leaves, name) = (ty.element_leaves(), name_of(builder, table));
    let filled: Vec<Value> =
        search.chunks(2).map(|range| builder.compare(Comparison::Lt, range[0], range[1])).collect();
    let (is_filled, zero) = (builder.all(&filled), builder.index(0));
    let search: Vec<Value> = search.iter().map(|end| builder.select(is_filled, *end, zero)).collect();
    checks::bound_limits(builder, &search);
    let nest = builder.region(&[], |builder, _| {
        builder.for_each_point(&search, &mut |builder, point| {
            let status = ask(builder, table, point, &leaves)[0];
            let is_defined = builder.compare_with(Comparison::Eq, status, READY);
            builder.when(is_defined, |builder| {
                let ends: Vec<Value> =
                    point.iter().flat_map(|at| [*at, builder.binary_with(BinaryOp::Add, *at, 1)]).collect();
                builder.emit(&[], &ends, true);
            });
        });
        Vec::new()
    });
    let reductions = [Reduction::Min, Reduction::Max].repeat(ty.rank());
    let hull = builder.op(OpKind::Reduce { reductions }, &[], &vec![Type::I64; search.len()], vec![nest]);
    let is_found = builder.compare(Comparison::Lt, hull[0], hull[1]);
    let bounds: Vec<Value> = hull.iter().map(|end| builder.select(is_found, *end, zero)).collect();
    builder.comprehension(ty, &bounds, |builder, point| {
        let (outcome, (subject, details)) = (ask(builder, table, point, &leaves), naming(&name, point));
        let is_defined = builder.compare_with(Comparison::Eq, outcome[0], READY);
        builder.check(is_defined, Code::Gap, &format!("{subject} is undefined, inside the field's extent"), details);
        outcome[1..].to_vec()
    })
}
