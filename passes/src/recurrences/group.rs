//! A `let rec` or a group of fields, taken apart into tables and the clauses that define them.

use tessera_dialects::{Loc, Op, OpKind, Region, Type, Value, Values};

pub struct Table {
    pub name: String,
    pub rank: usize,
    pub element: Type,
    /// `lo, hi` in each dimension. A field has none.
    pub bounds: Vec<Value>,
    /// The values by which the table is read, inside the operation and after it.
    pub aliases: Vec<Value>,
}

/// A region of an array, or the body of a field.
pub struct Clause<'a> {
    pub table: usize,
    pub generators: Vec<Value>,
    /// The operations of the nest that come before the body and are no generators or filters.
    pub prelude: Vec<&'a Op>,
    pub subscripts: Vec<Value>,
    pub body: &'a Region,
    pub loc: Loc,
}

pub struct Group<'a> {
    pub op: &'a Op,
    pub tables: Vec<Table>,
    pub clauses: Vec<Clause<'a>>,
}

impl Table {
    pub fn array_type(&self) -> Type {
        Type::array(self.rank, self.element.clone())
    }
}

impl<'a> Clause<'a> {
    /// All that runs for one element.
    pub fn ops(&self) -> impl Iterator<Item = &'a Op> + '_ {
        self.prelude.iter().copied().chain(&self.body.ops)
    }

    /// Whether one element takes a loop or a call.
    pub fn is_heavy(&self) -> bool {
        self.body.any(&mut |op| op.kind.repeats() || matches!(op.kind, OpKind::Call { .. } | OpKind::Apply))
    }
}

impl<'a> Group<'a> {
    /// `op` is a `recur` or a `fields`.
    pub fn of(op: &'a Op, values: &Values) -> Self {
        let mut bounds = op.operands.iter().copied();
        let table = |(index, result): (usize, &Value)| {
            let mut aliases: Vec<Value> = op.regions.iter().map(|region| region.args[index]).collect();
            aliases.extend((op.kind == OpKind::Fields).then_some(*result));
            let ty = values.ty(*result);
            Table {
                name: values.name(aliases[0]).unwrap_or("table").to_owned(),
                rank: ty.rank(),
                element: Type::group(ty.element_leaves()),
                bounds: bounds.by_ref().take(2 * ty.rank()).collect(),
                aliases,
            }
        };
        let mut group = Group { op, tables: op.results.iter().enumerate().map(table).collect(), clauses: Vec::new() };
        if op.kind == OpKind::Fields {
            for (table, body) in op.regions.iter().enumerate() {
                let point = body.args[op.results.len()..].to_vec();
                let loc = body.ops.last().map_or(op.loc, |last| last.loc);
                let (generators, prelude) = (point.clone(), Vec::new());
                group.clauses.push(Clause { table, generators, prelude, subscripts: point, body, loc });
            }
        } else {
            group.add_clauses(&op.regions[0], Vec::new(), Vec::new());
        }
        group
    }

    fn add_clauses(&mut self, nest: &'a Region, generators: Vec<Value>, mut prelude: Vec<&'a Op>) {
        for op in &nest.ops {
            match op.kind {
                OpKind::Define { target, .. } => self.clauses.push(Clause {
                    table: target,
                    generators: generators.clone(),
                    prelude: prelude.clone(),
                    subscripts: op.operands.clone(),
                    body: &op.regions[0],
                    loc: op.loc,
                }),
                _ if op.emits() => {
                    for inner in &op.regions {
                        self.add_clauses(inner, [&generators[..], &inner.args].concat(), prelude.clone());
                    }
                }
                _ => prelude.push(op),
            }
        }
    }

    pub fn are_fields(&self) -> bool {
        self.op.kind == OpKind::Fields
    }

    pub fn table_of(&self, value: Value) -> Option<usize> {
        self.tables.iter().position(|table| table.aliases.contains(&value))
    }

    /// The table of this group that the operation reads one element of.
    pub fn looked_up(&self, op: &Op) -> Option<usize> {
        if let OpKind::Lookup { .. } = op.kind { self.table_of(op.operands[0]) } else { None }
    }

    /// Whether the operation, at any depth, uses a table of the group.
    pub fn is_used_by(&self, op: &Op) -> bool {
        let mut used = false;
        op.for_each_use(&mut |value| used |= self.table_of(value).is_some());
        used
    }

    /// Whether the operation itself may come to use a memo table.
    pub fn may_touch_state(&self, op: &Op) -> bool {
        match op.kind {
            OpKind::Lookup { .. } => self.looked_up(op).is_none(),
            _ => matches!(op.kind, OpKind::Call { .. } | OpKind::Apply | OpKind::Runtime { .. } | OpKind::Tabulate),
        }
    }

    /// Whether the operation, at any depth, hands a table of the group to a function.
    pub fn escapes_in(&self, op: &Op) -> bool {
        op.any(&mut |op| {
            !matches!(op.kind, OpKind::Lookup { .. } | OpKind::Tabulate)
                && op.operands.iter().any(|operand| self.table_of(*operand).is_some())
        })
    }
}
