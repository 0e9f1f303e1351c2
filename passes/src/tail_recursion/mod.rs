//! Turns a function that calls itself in tail position into a `while`.
//!
//! ```text
//! def f(i, s) =                          def f(i, s) =
//!   if i >= n then g(s)             =>     let (i, s) = while i < n { (i + 1, s + a[i]) }
//!   else f(i + 1, s + a[i])                g(s)
//! ```
//!
//! The body is used three times: only its tests, as the condition; the paths that call again, as the step; and the
//! other paths, after the loop. Tests thus run twice, so they must be cheap. Otherwise the calls stay tail calls.

use rustc_hash::FxHashSet;
use tessera_dialects::{Build, Builder, Function, Module, Op, OpKind, Region, Substitution, Symbol, Value};

use crate::{Context, tail_calls};

pub fn run(module: &mut Module, _: &mut Context) {
    module.functions.values_mut().for_each(convert);
}

/// How the runs of a region end.
#[derive(Clone, Copy, PartialEq)]
enum Ending {
    Repeats,
    Returns,
    Either,
}

fn ending(region: &Region, function: &Symbol) -> Ending {
    let (mut repeats, mut returns) = (false, false);
    tail_calls::for_each_exit(region, &mut |exit| {
        *if tail_calls::callee(exit) == Some(function) { &mut repeats } else { &mut returns } = true;
    });
    match (repeats, returns) {
        (true, true) => Ending::Either,
        (true, false) => Ending::Repeats,
        (false, _) => Ending::Returns,
    }
}

fn convert(function: &mut Function) {
    let has_result_shape = function.body.ops.iter().any(|op| matches!(op.kind, OpKind::ResultShape { .. }));
    if ending(&function.body, &function.name) != Ending::Either || has_result_shape {
        return;
    }
    let builder = Builder::new(std::mem::take(&mut function.values), function.loc);
    let mut converter = Converter { builder, function: function.name.clone() };
    if let Some(body) = converter.looping_body(&function.body) {
        function.body = body;
    }
    function.values = converter.builder.values;
}

struct Converter {
    builder: Builder,
    function: Symbol,
}

impl Converter {
    fn looping_body(&mut self, body: &Region) -> Option<Region> {
        let mut twin = || body.twin(&mut Substitution::default(), &mut self.builder.values);
        let (mut condition, mut step, mut rest) = (twin(), twin(), twin());
        self.keep_tests(&mut condition, &mut FxHashSet::default());
        if condition.any(&mut |op| !is_cheap(op)) {
            return None;
        }
        self.keep_paths(&mut step, Ending::Repeats);
        self.yield_arguments(&mut step, &body.args);
        self.keep_paths(&mut rest, Ending::Returns);
        let (operands, results) = (body.args.clone(), std::mem::replace(&mut rest.args, body.args.clone()));
        rest.ops.insert(
            0,
            Op { kind: OpKind::While, operands, results, regions: vec![condition, step], loc: self.builder.loc },
        );
        Some(rest)
    }

    /// Makes the region yield whether it repeats, and keeps only the checks and what decides that.
    fn keep_tests(&mut self, region: &mut Region, needed: &mut FxHashSet<Value>) {
        let ending = ending(region, &self.function);
        let Some(mut choice) = region.ops.pop().filter(|_| ending == Ending::Either) else {
            region.yields = vec![self.builder.boolean(ending == Ending::Repeats)];
            region.ops = self.builder.take_ops();
            return;
        };
        choice.regions.iter_mut().for_each(|branch| self.keep_tests(branch, needed));
        choice.results = vec![self.builder.values.add(tessera_dialects::Type::BOOL)];
        region.yields = choice.results.clone();
        needed.insert(choice.operands[0]);
        let mut kept = vec![choice];
        for op in std::mem::take(&mut region.ops).into_iter().rev() {
            if matches!(op.kind, OpKind::Check { .. }) || op.results.iter().any(|result| needed.contains(result)) {
                op.for_each_use(&mut |value| _ = needed.insert(value));
                kept.push(op);
            }
        }
        region.ops.extend(kept.into_iter().rev());
    }

    /// Removes the branches that cannot end as `wanted`.
    fn keep_paths(&mut self, region: &mut Region, wanted: Ending) {
        if ending(region, &self.function) != Ending::Either {
            return;
        }
        let Some(mut choice) = region.ops.pop() else { return };
        choice.regions.retain(|branch| [wanted, Ending::Either].contains(&ending(branch, &self.function)));
        choice.regions.iter_mut().for_each(|branch| self.keep_paths(branch, wanted));
        if let [only] = &mut choice.regions[..] {
            region.ops.append(&mut only.ops);
            region.yields = std::mem::take(&mut only.yields);
        } else {
            region.ops.push(choice);
        }
    }

    /// Every path of the region ends in a call, whose arguments it now yields instead.
    fn yield_arguments(&mut self, region: &mut Region, parameters: &[Value]) {
        let Some(mut last) = region.ops.pop() else { return };
        if last.kind != OpKind::If {
            region.yields = last.operands;
            return;
        }
        last.regions.iter_mut().for_each(|branch| self.yield_arguments(branch, parameters));
        last.results = parameters.iter().map(|parameter| self.builder.values.twin(*parameter)).collect();
        region.yields = last.results.clone();
        region.ops.push(last);
    }
}

fn is_cheap(op: &Op) -> bool {
    use OpKind::{Binary, Check, Compare, Const, Convert, If, Lower, Read, Select, Unary, Upper};
    matches!(op.kind, Const { .. } | Unary { .. } | Binary { .. } | Compare { .. } | Convert | Select | If)
        || matches!(op.kind, Check { .. } | Lower { .. } | Upper { .. } | Read { .. })
}
