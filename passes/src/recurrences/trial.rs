//! Decides at run time between loops and evaluation on demand, where the loops may compute far more than is demanded.
//!
//! The roots are evaluated on demand, up to a small share of the points that the loops would visit. If that finishes,
//! its table serves the readers. If not, it has cost a small share of the loops' time, and they run.

use tessera_dialects::{BinaryOp, Build, Comparison, Literal, OpKind, Scalar, Type, UnaryOp, Value};
use tessera_presburger::{Formula, Linear};

use super::emitter::Emitter;
use super::on_demand::Memoised;
use super::readers::Readers;
use super::sets::{self, Piece, Span};
use super::stops::ask;
use super::storage::Plan;

/// A point costs about a hundred times more in the table than in the loops, so the trial adds about a tenth.
const SHARE: f64 = 1.0 / 1024.0;
/// The table should also stay below the size of the loops' storage, of which an entry takes about ten elements.
const ROOM_SHARE: f64 = 1.0 / 16.0;
/// Where the storage is small and the loops are long, it may still have this share of their points, up to a limit.
const LEAST_SHARE: f64 = 1.0 / 16_384.0;
const MOST_BEYOND_ROOM: f64 = (1 << 20) as f64;
/// Storage of more elements may not be there to have, so the trial goes on much longer.
const VAST: f64 = (1 << 29) as f64;
const VAST_SHARE: f64 = 1.0 / 8.0;
/// With fewer entries than this to spare, the loops are quick in any case.
const FEWEST_ENTRIES: f64 = 64.0;

const F64: Type = Type::Scalar(Scalar::F64);

/// Whether the loops should run. Under `is_exact` they compute only what is demanded.
pub fn is_worthwhile(
    emitter: &mut Emitter,
    memoised: &Memoised,
    readers: &Readers,
    plan: &Plan,
    is_exact: Option<&Formula>,
) -> Value {
    let is_exact =
        emitter.truth(&is_exact.map_or(Formula::False, |is_exact| sets::simplified(&emitter.facts, is_exact)));
    let (entries, fewest) = (allowance(emitter, plan), float(emitter, FEWEST_ENTRIES));
    let mut roots = fewest;
    for root in &readers.reads {
        let loops = Piece { set: root.piece.set.clone(), point: sets::linears(&root.loops) };
        let spans = sets::box_around(&mut emitter.facts, &[loops], root.loops.len());
        emitter.failed |= spans.is_none();
        let count = volume(emitter, &spans.unwrap_or_default());
        roots = emitter.binary(BinaryOp::Add, roots, count);
    }
    let is_hopeless = emitter.compare(Comparison::Gt, roots, entries);
    let is_settled = emitter.binary(BinaryOp::Or, is_exact, is_hopeless);
    let is_open = emitter.unary(UnaryOp::Not, is_settled);
    let run = |emitter: &mut Emitter| {
        emitter.as_fallback(&[Type::BOOL], |emitter| is_spent(emitter, memoised, readers, entries))
    };
    emitter.if_else(is_open, run, |emitter| vec![emitter.boolean(true)])[0]
}

fn float(emitter: &mut Emitter, value: f64) -> Value {
    emitter.constant(Literal::float(value), Scalar::F64)
}

fn scaled(emitter: &mut Emitter, value: Value, factor: f64) -> Value {
    let factor = float(emitter, factor);
    emitter.binary(BinaryOp::Mul, value, factor)
}

/// As a float, which cannot overflow.
fn volume(emitter: &mut Emitter, spans: &[Span]) -> Value {
    let one = float(emitter, 1.0);
    emitter.box_bounds(spans).chunks(2).fold(one, |volume, range| {
        let size = emitter.binary(BinaryOp::Sub, range[1], range[0]);
        let size = emitter.binary_with(BinaryOp::Max, size, 0);
        let size = emitter.value(OpKind::Convert, &[size], F64);
        emitter.binary(BinaryOp::Mul, volume, size)
    })
}

/// How many entries the trial may make.
fn allowance(emitter: &mut Emitter, plan: &Plan) -> Value {
    let zero = float(emitter, 0.0);
    let (mut points, mut stored) = (zero, zero);
    for (spans, ring) in plan.boxes.iter().zip(&plan.rings) {
        let whole = volume(emitter, spans);
        let kept = ring.as_ref().map_or(whole, |ring| {
            let moment = volume(emitter, &ring.kept(spans));
            scaled(emitter, moment, ring.slots as f64)
        });
        (points, stored) = (emitter.binary(BinaryOp::Add, points, whole), emitter.binary(BinaryOp::Add, stored, kept));
    }
    let (least, limit) = (scaled(emitter, points, LEAST_SHARE), float(emitter, MOST_BEYOND_ROOM));
    let (least, by_room) = (emitter.binary(BinaryOp::Min, least, limit), scaled(emitter, stored, ROOM_SHARE));
    let (by_room, by_time) = (emitter.binary(BinaryOp::Max, by_room, least), scaled(emitter, points, SHARE));
    let usual = emitter.binary(BinaryOp::Min, by_time, by_room);
    let (patient, vast) = (scaled(emitter, stored, VAST_SHARE), float(emitter, VAST));
    let is_vast = emitter.compare(Comparison::Gt, stored, vast);
    emitter.select(is_vast, patient, usual)
}

fn is_spent(emitter: &mut Emitter, memoised: &Memoised, readers: &Readers, entries: Value) -> Vec<Value> {
    let entries = emitter.value(OpKind::Convert, &[entries], Type::I64);
    emitter.runtime("memo_begin_trial", &[memoised.memo, entries], &[]);
    let carried = std::mem::take(&mut emitter.carried);
    for root in &readers.reads {
        let getter = memoised.getters[root.table];
        emitter.scan(
            &root.piece.set,
            &root.loops,
            &OpKind::ORDERED_FOR,
            &|emitter, run| run(emitter),
            &mut |emitter| {
                let point: Vec<Value> =
                    root.piece.point.iter().map(|index: &Linear| emitter.congruent(index)).collect();
                let leaves = emitter.type_of(getter).element_leaves();
                ask(emitter, getter, &point, &leaves);
            },
        );
    }
    emitter.carried = carried;
    emitter.runtime("memo_end_trial", &[memoised.memo], &[Type::BOOL])
}
