//! Telling the user what is updated in place, what is copied, and why.

use tessera_dialects::{Code, Diagnostic, Loc, Severity};

use super::Demand;
use super::places::Layer;
use crate::{Context, Topic};

/// What stands in the way of a write.
pub enum Obstacle {
    /// The array is used later, or else is part of a result, perhaps under another name.
    Needed {
        used: Option<Loc>,
        alias: Option<String>,
    },
    SharedRows,
}

pub struct Copy {
    layer: Layer,
    demand: Demand,
    obstacle: Obstacle,
    in_loop: bool,
}

/// The verdict on one write.
pub struct Finding {
    pub loc: Loc,
    array: Option<String>,
    pub copy: Option<Copy>,
}

impl Finding {
    pub(super) fn in_place(loc: Loc, array: Option<&str>) -> Self {
        Self { loc, array: array.map(str::to_owned), copy: None }
    }

    pub(super) fn copy(
        loc: Loc,
        array: Option<String>,
        layer: Layer,
        demand: Demand,
        obstacle: Obstacle,
        in_loop: bool,
    ) -> Self {
        Self { loc, array, copy: Some(Copy { layer, demand, obstacle, in_loop }) }
    }

    /// `repeated` says whether a loop or a recursion runs the whole function again.
    pub(super) fn report(&self, repeated: bool, context: &mut Context) {
        let array = self.array.as_ref().map_or("the array".to_owned(), |name| format!("`{name}`"));
        let Some(copy) = &self.copy else {
            return context.remark(self.loc, Topic::Update, format!("updates {array} in place"));
        };
        let copied = if copy.layer == Layer::Rows { format!("a row of {array}") } else { array.clone() };
        let repeated = repeated || copy.in_loop;
        let how_often = if repeated { ", again and again" } else { "" };
        context.remark(self.loc, Topic::Copy, format!("copies {copied}{how_often}: {}", copy.reason()));
        let (severity, message) = match (copy.demand.strict, context.options.deny_copies) {
            (true, _) => (Severity::Error, format!("`with!` needs a copy of {copied}")),
            (false, true) => (Severity::Error, format!("{copied} must be copied")),
            (false, false) if repeated => (Severity::Warning, format!("{copied} is copied again and again")),
            (false, false) => return,
        };
        context.report(copy.explain(Diagnostic::new(severity, Code::Copy, message), self.loc, &array));
    }
}

impl Copy {
    fn reason(&self) -> String {
        match &self.obstacle {
            Obstacle::SharedRows => "two of its rows may be the same array".to_owned(),
            Obstacle::Needed { used, alias } => {
                let holder = alias
                    .as_ref()
                    .map_or("the old value".to_owned(), |alias| format!("`{alias}` may share its storage and"));
                match used {
                    Some(used) => format!("{holder} is still needed at line {}", used.line),
                    None => format!("{holder} is part of a result"),
                }
            }
        }
    }

    fn explain(&self, mut diagnostic: Diagnostic, loc: Loc, array: &str) -> Diagnostic {
        let Demand { update, calls, .. } = &self.demand;
        if loc != *update && calls.iter().all(|(call, _)| *call != loc) {
            diagnostic = diagnostic.label(loc, "the copy is made for this loop");
        }
        for (call, callee) in calls.iter().rev() {
            diagnostic = diagnostic.label(*call, format!("`{}` overwrites its argument", callee.source_name()));
        }
        diagnostic = diagnostic.label(*update, "the update");
        match &self.obstacle {
            Obstacle::SharedRows => diagnostic
                .note(self.reason())
                .help("store `copy(row)` where a row is put in more than one place, or build each row by itself"),
            Obstacle::Needed { used, .. } => {
                let declared = if self.layer == Layer::Rows { "`copy`" } else { "`copy` (or `shallow_copy`)" };
                let help = format!(
                    "take what you need from the old value before the update, or say that {array} is to be copied with {declared}"
                );
                used.iter()
                    .fold(diagnostic, |diagnostic, used| diagnostic.label(*used, "still needed here"))
                    .note(self.reason())
                    .help(help)
            }
        }
    }
}
