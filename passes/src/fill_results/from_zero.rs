//! A second try, for a result that starts where one argument or another does, as that of a merge.
//!
//! Slices start at 0. So if all the arguments of one call do, those of the calls below it often do too, and among such
//! calls the result has bounds that a summary can state.

use std::rc::Rc;

use tessera_dialects::{Build, Builder, Code, Comparison, Function, Module, OpKind, Region, Substitution, Value};

use crate::facts::{Facts, Mode, Summaries};

/// Summaries in which that of the function holds only of calls whose arrays all start at 0. `None` unless its calls of
/// itself keep to that.
pub(super) fn summaries(module: &Module, function: &Function) -> Option<Rc<Summaries>> {
    let mut narrowed = function.clone();
    let mut builder = Builder::new(std::mem::take(&mut narrowed.values), narrowed.loc);
    for test in tests(&narrowed.body.args, &mut builder) {
        builder.check(test, Code::Assert, "an array does not start at 0", &[]);
    }
    narrowed.body.ops.splice(0..0, builder.take_ops());
    narrowed.values = builder.values;
    let mut is_kept = true;
    Facts::new(&narrowed, Mode::Sound).walk(&narrowed.body, &mut |facts, op| {
        for &array in op.operands.iter().filter(|_| op.kind.callee() == Some(&function.name)) {
            for dim in 0..narrowed.values.ty(array).rank() {
                let lower = facts.bounds(array, dim).lower;
                is_kept &= facts.settled(&lower).as_constant() == Some(0);
            }
        }
    });
    is_kept.then(|| {
        let mut module = module.clone();
        module.add(narrowed);
        Summaries::of(&module)
    })
}

fn tests(parameters: &[Value], builder: &mut Builder) -> Vec<Value> {
    let mut tests = Vec::new();
    for &array in parameters {
        for dim in 0..builder.type_of(array).rank() {
            let lower = builder.lower(array, dim);
            tests.push(builder.compare_with(Comparison::Eq, lower, 0));
        }
    }
    tests
}

/// Runs the body of `narrow`, which was made from `original`, where all the arrays start at 0, and else the old one.
pub(super) fn choose(mut narrow: Function, original: &Function) -> Function {
    let types = original.result_types();
    let mut builder = Builder::new(std::mem::take(&mut narrow.values), narrow.loc);
    let tests = tests(&original.body.args, &mut builder);
    let applies = builder.all(&tests);
    let branches = [&narrow.body, &original.body].map(|body| {
        Region { args: Vec::new(), ..body.clone() }.twin(&mut Substitution::default(), &mut builder.values)
    });
    narrow.body.yields = builder.op(OpKind::If, &[applies], &types, branches.into());
    narrow.body.ops = builder.take_ops();
    Function { values: builder.values, ..narrow }
}
