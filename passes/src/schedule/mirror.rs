//! Runs an update that reads its array in both directions from both ends at once, so that it saves nothing.
//!
//! ```text
//! s = alloc;  for i { s[i] = f(a[i], a[c-i]) };  for i { a[i] = s[i] }
//!   =>   for i up to c/2 { x = f(a[i], a[c-i]);  y = f(a[c-i], a[i]);  a[i] = x;  a[c-i] = y }
//! ```

use tessera_dialects::{BinaryOp, Build, Builder, Op, OpKind, Value, Values};
use tessera_presburger::{Formula, Linear, Var};

use super::Plan;
use super::code::{Coder, Span};
use super::model::{Loop, Model, Statement};
use super::origins::Origins;
use super::saved::Saved;

/// In operations, from the allocation to the loop that copies back.
const LONGEST_UPDATE: usize = 16;

pub fn is_arithmetic(op: &Op) -> bool {
    use OpKind::{Binary, Compare, Const, Convert, Fma, Lower, Select, Unary, Upper};
    matches!(
        op.kind,
        Const { .. }
            | Unary { .. }
            | Binary { .. }
            | Compare { .. }
            | Convert
            | Select
            | Fma
            | Lower { .. }
            | Upper { .. }
    )
}

/// If the operations start with an update that saves its right-hand sides: their number, and a loop that would be the
/// update if its loads saw only the old array.
pub fn staged_update(ops: &[Op], origins: &Origins, builder: &mut Builder) -> Option<(usize, Op)> {
    (ops[0].kind == OpKind::Alloc { zeroed: false } && origins.uses(ops[0].result()) == 2).then_some(())?;
    let mut loops = (1..ops.len().min(LONGEST_UPDATE)).filter(|at| !is_arithmetic(&ops[*at]));
    let (filled_at, read_at) = (loops.next()?, loops.next()?);
    let saved = Saved::of(ops[0].result(), &ops[..=read_at]).filter(|saved| saved.filled_at == filled_at)?;
    let mut copies = ops[..=read_at].to_vec();
    saved.dissolve(&mut copies, builder);
    Some((read_at + 1, copies.pop()?))
}

/// The Omega test has shown that the reflection of each instance is an instance.
pub struct Mirror<'a> {
    statement: &'a Statement,
    index: Var,
    /// The sum of an index and its reflection.
    sum: Linear,
}

impl<'a> Mirror<'a> {
    pub fn new(model: &'a Model, origins: &Origins, values: &Values) -> Option<Self> {
        let [statement] = &model.statements[..] else { return None };
        let (array, element) = (statement.write()?.array, statement.element()?);
        let is_plain = statement.indices().all(|index| element.contains(&index.into()))
            && statement.domain == Formula::and(statement.loops.iter().map(Loop::contains_index));
        let mut reflection = None;
        for read in statement.accesses.iter().filter(|access| is_plain && !access.writes) {
            if read.array != array {
                let is_unlike = values.ty(read.array).element_leaves() != values.ty(array).element_leaves();
                (is_unlike || origins.are_apart(read.array, array)).then_some(())?;
                continue;
            }
            for (x, own) in read.subscripts.iter().zip(&element).filter(|(x, own)| x.as_ref() != Some(own)) {
                let found =
                    (own.as_var().filter(|var| statement.indices().any(|index| index == *var))?, x.as_ref()? + own);
                let is_fixed = found.1.vars().all(|var| model.parameters.contains(&var));
                (is_fixed && *reflection.get_or_insert(found.clone()) == found).then_some(())?;
            }
        }
        let (index, sum) = reflection?;
        let is_once = element.iter().filter(|x| x.coefficient(index) != 0).count() == 1;
        let reflected = statement.domain.substitute(&mut |var| (var == index).then(|| &sum - index));
        (is_once && !model.may_hold(&(statement.domain.clone() & !reflected))).then_some(Self { statement, index, sum })
    }

    fn write_loops(&self, coder: &mut Coder, point: &[(Var, Linear)]) {
        let Some(each) = self.statement.loops.get(point.len()) else { return self.write_pair(coder, point) };
        let mut span = coder.range(each, point);
        if each.index == self.index {
            let middle = coder.apply(BinaryOp::Shr, &self.sum, 1);
            span = Span::new(span.from, coder.min(span.to, middle + 1));
        }
        coder.each(OpKind::INDEPENDENT_FOR, &span, |coder, value| {
            self.write_loops(coder, &[point, &[(each.index, value)]].concat());
        });
    }

    fn write_pair(&self, coder: &mut Coder, point: &[(Var, Linear)]) {
        let Some((store, work)) = self.statement.ops.split_last() else { return };
        let reflect =
            |(index, x): &(Var, Linear)| (*index, if *index == self.index { &self.sum - x } else { x.clone() });
        let reflected: Vec<_> = point.iter().map(reflect).collect();
        for values in [point, &reflected].map(|point| coder.instantiate(self.statement, work, point)) {
            coder.effect(store.kind.clone(), &values.get_all(&store.operands));
        }
    }
}

impl Plan for Mirror<'_> {
    const IS_FOR_ALL_SIZES: bool = true;

    fn describe(&self) -> String {
        "runs from both ends at once, and so saves no right-hand sides after all".to_owned()
    }

    fn applies(&self, _: &mut Coder) -> Formula {
        Formula::True
    }

    fn write(&self, coder: &mut Coder) -> Vec<Value> {
        self.write_loops(coder, &[]);
        Vec::new()
    }
}
