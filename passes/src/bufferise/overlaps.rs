//! The run-time test that an update replaces no element twice. It costs as much as the elements that are written.

use tessera_dialects::{BinaryOp, Build, Code, Comparison, Op, OpKind, Type, UnaryOp, Value};

use super::Lowering;
use super::nests::{Sink, element_text};

/// An update with no more lone elements than this compares them pair by pair.
const MOST_COMPARED: usize = 8;

/// What an update remembers of the elements that it has replaced.
#[derive(Clone)]
pub(super) enum Written {
    Nothing,
    Subscripts(Vec<Vec<Value>>),
    /// A set of row-major positions.
    Positions(Value),
    /// For nested subscripts, sets of addresses: of the elements replaced, and of the rows passed through.
    Addresses {
        replaced: Value,
        passed: Value,
    },
}

impl Lowering<'_> {
    pub(super) fn start_written(&mut self, update: &Op) -> Written {
        let (array, nest) = (update.operands[0], &update.regions[0]);
        let rank = self.type_of(array).rank();
        let (mut count, mut accumulates, mut nested) = (0, false, false);
        nest.for_each_emit(&mut |emit| {
            count += 1;
            accumulates |= !emit.regions.is_empty();
            nested |= matches!(emit.kind, OpKind::Emit { subscripts, .. } if subscripts > rank);
        });
        let lone = nest.ops.iter().all(|op| op.regions.is_empty());
        if matches!(update.kind, OpKind::Update { unique: true, .. }) || accumulates || lone && count <= 1 {
            Written::Nothing
        } else if nested {
            let any = self.index(-1);
            let [replaced, passed] = [any; 2].map(|any| self.runtime("marks_new", &[any], Type::Handle));
            Written::Addresses { replaced, passed }
        } else if lone && count <= MOST_COMPARED {
            Written::Subscripts(Vec::new())
        } else {
            let elements = (0..rank).fold(self.index(1), |product, dim| {
                let size = self.size(array, dim);
                self.binary(BinaryOp::Mul, product, size)
            });
            Written::Positions(self.runtime("marks_new", &[elements], Type::Handle))
        }
    }

    /// Notes that an instance with `all` as its subscripts replaces this element, or else passes through it.
    pub(super) fn note_written(&mut self, array: Value, subscripts: &[Value], all: &[Value], replaces: bool) {
        let Some(Sink::Update { written, .. }) = self.sinks.last_mut() else { return };
        let before = written.clone();
        if let Written::Subscripts(earlier) = written {
            earlier.push(subscripts.to_vec());
        }
        let clashes = match before {
            Written::Nothing => Vec::new(),
            Written::Subscripts(earlier) => earlier.iter().map(|other| self.all_equal(subscripts, other)).collect(),
            Written::Positions(marks) => {
                let position = self.position(array, subscripts);
                vec![self.runtime("marks_insert", &[marks, position], Type::BOOL)]
            }
            Written::Addresses { replaced, passed } => {
                let (start, position) =
                    (self.runtime("address", &[array], Type::I64), self.position(array, subscripts));
                let key = self.binary(BinaryOp::Add, start, position);
                let (own, other) = if replaces { (replaced, passed) } else { (passed, replaced) };
                let again = self.runtime("marks_insert", &[own, key], Type::BOOL);
                [self.runtime("marks_contain", &[other, key], Type::BOOL)]
                    .into_iter()
                    .chain(replaces.then_some(again))
                    .collect()
            }
        };
        clashes.into_iter().for_each(|clash| self.check_first_write(clash, all));
    }

    pub(super) fn check_first_write(&mut self, written_before: Value, subscripts: &[Value]) {
        let (first, (element, details)) = (self.unary(UnaryOp::Not, written_before), element_text(subscripts));
        self.check(first, Code::Overlap, &format!("{element} is written twice"), details);
    }

    fn all_equal(&mut self, these: &[Value], those: &[Value]) -> Value {
        let equal: Vec<Value> = these.iter().zip(those).map(|(x, y)| self.compare(Comparison::Eq, *x, *y)).collect();
        self.all(&equal)
    }

    fn position(&mut self, array: Value, subscripts: &[Value]) -> Value {
        subscripts.iter().enumerate().fold(self.index(0), |outer, (dim, index)| {
            let (size, lower) = (self.size(array, dim), self.lower(array, dim));
            let (start, offset) = (self.binary(BinaryOp::Mul, outer, size), self.binary(BinaryOp::Sub, *index, lower));
            self.binary(BinaryOp::Add, start, offset)
        })
    }
}
