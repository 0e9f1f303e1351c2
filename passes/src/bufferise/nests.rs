//! `build`, `update` and `reduce`, and the instances that they emit.

use tessera_dialects::{BinaryOp, Build, Code, Op, OpKind, Reduction, Substitution, Type, UnaryOp, Value};

use super::Lowering;
use super::overlaps::Written;

pub(super) enum Sink {
    /// `present` has a flag for each element, unless both proofs are held.
    Build {
        array: Value,
        present: Option<Value>,
        unique: bool,
    },
    Update {
        array: Value,
        written: Written,
    },
    Reduce(Vec<Reduction>),
}

/// `element [{}, {}]`, or fewer words where a check cannot hold all the subscripts.
pub(super) fn element_text(subscripts: &[Value]) -> (String, &[Value]) {
    if subscripts.len() > 4 {
        return ("an element".to_owned(), &[]);
    }
    (format!("element [{}]", vec!["{}"; subscripts.len()].join(", ")), subscripts)
}

impl Lowering<'_> {
    /// Runs the nest, and gives the totals that it ends with.
    fn lower_nest(&mut self, op: &mut Op, sink: Sink, totals: Vec<Value>) -> Vec<Value> {
        self.sinks.push(sink);
        let outer = std::mem::replace(&mut self.totals, totals);
        self.lower_ops(op.regions.remove(0).ops);
        self.sinks.pop();
        self.builder.loc = op.loc;
        std::mem::replace(&mut self.totals, outer)
    }

    pub(super) fn lower_build(&mut self, mut op: Op) {
        let OpKind::Build { unique, complete } = op.kind else { return };
        let array = op.result();
        self.allocate(array, &op.operands);
        let flags = Type::array(op.operands.len() / 2, Type::BOOL);
        let present = (!unique || !complete).then(|| self.value(OpKind::Alloc { zeroed: true }, &op.operands, flags));
        self.lower_nest(&mut op, Sink::Build { array, present, unique }, Vec::new());
        if let Some(present) = present.filter(|_| !complete) {
            self.for_each_point(&op.operands, &mut |this, point| {
                let (defined, (element, details)) = (this.load(present, point)[0], element_text(point));
                this.check(defined, Code::Gap, &format!("no region defines {element}"), details);
            });
        }
    }

    pub(super) fn lower_update(&mut self, mut op: Op) {
        let sink = Sink::Update { array: op.operands[0], written: self.start_written(&op) };
        self.lower_nest(&mut op, sink, Vec::new());
    }

    pub(super) fn lower_reduce(&mut self, mut op: Op) {
        let OpKind::Reduce { reductions } = op.kind.clone() else { return };
        let types = self.builder.values.types_of(&op.results);
        let typed = reductions.iter().zip(types.iter().filter_map(Type::scalar));
        let identities = typed.map(|(reduction, ty)| self.constant(reduction.identity(ty), ty)).collect();
        let totals = self.lower_nest(&mut op, Sink::Reduce(reductions), identities);
        for (result, total) in op.results.into_iter().zip(totals) {
            let (kind, operands) = (OpKind::Convert, vec![total]);
            self.builder.push(Op { kind, operands, results: vec![result], regions: Vec::new(), loc: op.loc });
        }
    }

    pub(super) fn lower_emit(&mut self, mut op: Op) {
        let OpKind::Emit { subscripts: count, in_bounds } = op.kind else { return };
        let (subscripts, element) = op.operands.split_at(count);
        match self.sinks.last() {
            Some(Sink::Reduce(reductions)) => {
                for (index, operator) in
                    reductions.iter().map(|r| r.operator()).collect::<Vec<BinaryOp>>().into_iter().enumerate()
                {
                    self.totals[index] = self.binary(operator, self.totals[index], element[index]);
                }
            }
            Some(&Sink::Build { array, present, unique }) => {
                self.check_subscripts(array, subscripts, in_bounds);
                if let Some(present) = present {
                    if !unique {
                        let defined = self.load(present, subscripts)[0];
                        self.check_first_write(defined, subscripts);
                    }
                    let defined = self.boolean(true);
                    self.store(present, subscripts, &[defined]);
                }
                self.store(array, subscripts, element);
            }
            Some(&Sink::Update { array, .. }) => {
                let (array, last) = self.descend(array, subscripts, in_bounds);
                let element = match op.regions.pop() {
                    Some(step) => self.accumulate(array, last, step),
                    None => element.to_vec(),
                };
                self.store(array, last, &element);
            }
            None => {}
        }
    }

    /// Follows subscripts into nested arrays, copying any shared row on the way, and gives the array that the last of
    /// them index.
    fn descend<'s>(&mut self, mut array: Value, all: &'s [Value], in_bounds: bool) -> (Value, &'s [Value]) {
        let mut rest = all;
        loop {
            let subscripts;
            (subscripts, rest) = rest.split_at(self.type_of(array).rank());
            self.check_subscripts(array, subscripts, in_bounds);
            self.note_written(array, subscripts, all, rest.is_empty());
            if rest.is_empty() {
                return (array, subscripts);
            }
            // Each use loads the row anew, so that none of them counts as a holder.
            let row = self.load(array, subscripts);
            let sole = self.value(OpKind::IsSole, &row, Type::BOOL);
            let shared = self.unary(UnaryOp::Not, sole);
            self.when(shared, |this| {
                let row = this.load(array, subscripts)[0];
                let copy = this.implicit_copy(row);
                this.store(array, subscripts, &[copy]);
            });
            array = self.load(array, subscripts)[0];
        }
    }

    fn accumulate(&mut self, array: Value, subscripts: &[Value], mut step: tessera_dialects::Region) -> Vec<Value> {
        let old = self.load(array, subscripts);
        let ty = self.type_of(array);
        if ty.is_nested() {
            // With the row taken out, the step can update it in place.
            let blank: Vec<Value> = ty.element_leaves().iter().map(|leaf| self.placeholder(leaf)).collect();
            self.store(array, subscripts, &blank);
        }
        let mut substitution = Substitution::default();
        substitution.insert_all(&step.args, &old);
        step.substitute(&substitution);
        self.lower_ops(step.ops);
        step.yields
    }
}
