//! Telling the user what is updated in place, what is copied, and why.

use rustc_hash::FxHashMap;
use tessera_dialects::{Code, Diagnostic, Function, Loc, Op, OpKind, Severity, Symbol, Value};

use super::Demand;
use super::places::Layer;
use crate::{Context, Topic};

/// What stands in the way of a write.
pub enum Obstacle {
    /// `rival` may lie in the same storage, and is used later or else is yielded.
    Needed {
        rival: Value,
        used: Option<Loc>,
    },
    SharedRows {
        since: Option<Loc>,
    },
}

pub struct Copy {
    pub layer: Layer,
    pub demand: Demand,
    pub obstacle: Obstacle,
    /// The number of loops around it.
    pub loops: usize,
}

/// The verdict on one write.
pub struct Finding {
    pub loc: Loc,
    pub array: Value,
    pub copy: Option<Copy>,
}

/// `repeated` says whether a loop or a recursion runs the whole function again.
pub(super) fn report(findings: &[Finding], function: &Function, repeated: bool, context: &mut Context) {
    let mut source = Source {
        function,
        definitions: FxHashMap::default(),
        users: FxHashMap::default(),
        carried_as: FxHashMap::default(),
    };
    if !findings.is_empty() {
        source.index();
    }
    for finding in findings {
        match &finding.copy {
            Some(copy) => source.report(finding, copy, repeated || copy.loops > 0, context),
            None => {
                context.remark(finding.loc, Topic::Update, format!("updates {} in place", source.name(finding.array)))
            }
        }
    }
}

fn called(callee: &Symbol) -> String {
    match callee.source_name() {
        "lambda" => "this call".to_owned(),
        name => format!("`{name}`"),
    }
}

/// Leads from values back to the source.
struct Source<'a> {
    function: &'a Function,
    /// Of each result, and of each argument of a region.
    definitions: FxHashMap<Value, &'a Op>,
    /// The operation that uses an array at a place, or with no place the one whose region yields it.
    users: FxHashMap<(Value, Option<Loc>), &'a Op>,
    carried_as: FxHashMap<Value, Value>,
}

impl Source<'_> {
    fn index(&mut self) {
        self.function.body.walk(&mut |op| {
            let defined = op.results.iter().chain(op.regions.iter().flat_map(|region| &region.args));
            self.definitions.extend(defined.map(|value| (*value, op)));
            self.users.extend(op.operands.iter().map(|value| ((*value, Some(op.loc)), op)));
            self.users.extend(op.regions.iter().flat_map(|region| &region.yields).map(|value| ((*value, None), op)));
            if let (true, Some(body)) = (op.kind.repeats(), op.regions.last()) {
                let pairs = op.operands.iter().rev().copied().zip(body.args.iter().rev().copied());
                self.carried_as.extend(pairs.take(op.results.len()));
            }
        });
    }

    /// Its name, or that of the loop variable that it starts.
    fn own_name(&self, array: Value) -> Option<&str> {
        let values = &self.function.values;
        values.name(array).or_else(|| values.name(*self.carried_as.get(&array)?))
    }

    /// An array that has no name is called after the one that it comes from.
    fn name(&self, mut array: Value) -> String {
        const MOST_STEPS: usize = 16;
        let mut part = "";
        for _ in 0..MOST_STEPS {
            if let Some(name) = self.own_name(array) {
                return format!("{part}`{name}`");
            }
            let Some(op) = self.definitions.get(&array).filter(|op| op.results.contains(&array)) else { break };
            part = match op.kind {
                OpKind::Update { .. } | OpKind::Own => part,
                OpKind::Read { .. } => "a row of ",
                OpKind::Slice { .. } | OpKind::Transpose | OpKind::Partition { .. } => "a view of ",
                _ => break,
            };
            array = op.operands[0];
        }
        "the array".to_owned()
    }

    fn report(&self, finding: &Finding, copy: &Copy, repeated: bool, context: &mut Context) {
        let array = self.name(finding.array);
        let copied = if copy.layer == Layer::Rows { format!("a row of {array}") } else { array };
        let (reason, how_often) = (self.reason(finding, copy), if repeated { ", again and again" } else { "" });
        context.remark(finding.loc, Topic::Copy, format!("copies {copied}{how_often}: {reason}"));
        if copy.demand.update != finding.loc {
            let remark = format!("needs the copy that is made at line {}", finding.loc.line);
            context.remark(copy.demand.update, Topic::Copy, remark);
        }
        let (severity, message) = match (copy.demand.strict, context.options.deny_copies) {
            (true, _) => (Severity::Error, format!("`with!` needs a copy of {copied}")),
            (false, true) => (Severity::Error, format!("{copied} must be copied")),
            (false, false) if repeated => (Severity::Warning, format!("{copied} is copied again and again")),
            (false, false) => return,
        };
        let mut diagnostic = Diagnostic::new(severity, Code::Copy, message).note(reason).help(self.help(finding, copy));
        for (loc, text) in self.labels(finding, copy) {
            if loc.line > 0 && diagnostic.labels.iter().all(|(seen, _)| *seen != loc) {
                diagnostic = diagnostic.label(loc, text);
            }
        }
        context.report(diagnostic);
    }

    fn reason(&self, finding: &Finding, copy: &Copy) -> String {
        let Obstacle::Needed { rival, used } = copy.obstacle else {
            return "two of its rows may be the same array".to_owned();
        };
        let holder = match self.function.values.name(rival) {
            _ if rival == finding.array => "the old value".to_owned(),
            Some(alias) => format!("`{alias}` may share its storage and"),
            None => "another array may share its storage and".to_owned(),
        };
        match used {
            Some(used) if used == finding.loc => format!("{holder} is needed while it is overwritten"),
            Some(used) => format!("{holder} is still needed at line {}", used.line),
            None => format!("{holder} is part of a result"),
        }
    }

    fn help(&self, finding: &Finding, copy: &Copy) -> String {
        let array = self.own_name(finding.array).unwrap_or("…");
        let declare = match (copy.layer, self.function.values.ty(finding.array).is_nested()) {
            (Layer::Own, true) => format!("declare the copy with `shallow_copy({array})`"),
            (Layer::Own, false) | (Layer::Rows, _) => format!("declare the copy with `copy({array})`"),
        };
        match copy.obstacle {
            Obstacle::SharedRows { .. } => {
                "store `copy(row)` where a row is put in more than one place, or build each row by itself".to_owned()
            }
            Obstacle::Needed { used: None, .. } => format!("keep only one of the two versions, or {declare}"),
            Obstacle::Needed { .. } => format!("use the updated array from here on, or {declare}"),
        }
    }

    /// The update, the calls that lead to it, the aliases, and the later use.
    fn labels(&self, finding: &Finding, copy: &Copy) -> Vec<(Loc, String)> {
        let Demand { update, calls, .. } = &copy.demand;
        let overwrites = |(call, callee): &(Loc, Symbol)| (*call, format!("{} overwrites it", called(callee)));
        let mut labels = vec![(*update, "the update".to_owned())];
        labels.extend(calls.iter().map(overwrites));
        labels.push((finding.loc, "the copy is made for this loop".to_owned()));
        let (rival, used) = match copy.obstacle {
            Obstacle::Needed { rival, used } => (rival, used),
            Obstacle::SharedRows { since } => {
                labels.extend(since.map(|since| (since, "one row may get into two places here".to_owned())));
                return labels;
            }
        };
        let name = self.name(rival);
        match (used, self.users.get(&(rival, used))) {
            (Some(used), user) => {
                labels.push((used, format!("{name} is still needed here")));
                let result = user.and_then(|user| user.results.first());
                let inlined = result.map(|result| self.function.values.inlined_calls(*result)).unwrap_or_default();
                labels.extend(inlined.iter().map(|(call, callee)| (*call, format!("{} needs it", called(callee)))));
            }
            (None, Some(owner)) if !self.function.body.yields.contains(&rival) => {
                labels.push((owner.loc, format!("{name} is part of what this gives")));
            }
            (None, _) => labels.push((self.function.loc, format!("{name} is part of this function's result"))),
        }
        if rival != finding.array {
            labels.extend(self.aliases(finding.array).chain(self.aliases(rival)));
        } else if let Some(own) = self.definitions.get(&rival).filter(|op| op.kind == OpKind::Own) {
            labels.extend(self.aliases(own.operands[0]));
        }
        labels
    }

    /// The places where the array got storage that an older one has.
    fn aliases(&self, array: Value) -> impl Iterator<Item = (Loc, String)> + '_ {
        const MOST_SHOWN: usize = 3;
        let viewed = |value: &Value| {
            let op = self.definitions.get(value).filter(|op| op.regions.is_empty())?;
            op.operands.iter().copied().find(|operand| self.function.values.ty(*operand).is_reference())
        };
        std::iter::successors(Some(array), viewed).take(MOST_SHOWN).map_while(|value| {
            let op = self.definitions.get(&value)?;
            let how = match op.kind {
                OpKind::Slice { .. } | OpKind::Transpose | OpKind::Partition { .. } => "is a view of this",
                OpKind::Read { .. } => "is this row",
                OpKind::Combine { .. } => "may lie where these parts do",
                OpKind::If => "may be what either branch gives",
                OpKind::For { .. } | OpKind::While => "may be an array that this loop carries",
                OpKind::Call { .. } => "may be an argument of this call",
                OpKind::Pack | OpKind::Unpack => "is captured here",
                _ if self.function.values.ty(value).is_nested() => "gets its rows here",
                _ => return None,
            };
            Some((op.loc, format!("{} {how}", self.name(value))))
        })
    }
}
