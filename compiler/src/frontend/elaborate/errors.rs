//! Demands on types, and the messages for those that fail.

use tessera_dialects::{Code, Diagnostic, Loc, Scalar, Value};

use super::Elaborator;
use crate::frontend::ast::Item;
use crate::frontend::types::{Class, Mismatch, Origin, Ty};
use crate::frontend::{limits, syntax};

pub fn type_error(message: impl Into<String>, loc: Loc) -> Diagnostic {
    Diagnostic::error(Code::Type, message).label(loc, "")
}

pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

pub fn constant_needs_itself(constant: &Item, group: &[&Item]) -> Diagnostic {
    const MOST_SHOWN: usize = 4;
    let name = &constant.function.name;
    let error =
        Diagnostic::error(Code::Cycle, format!("the constant `{}` needs itself", name.text)).label(name.loc, "");
    let others = group.iter().map(|item| item.function.name.loc).filter(|loc| *loc != name.loc);
    others.take(MOST_SHOWN).fold(error, |error, loc| error.label(loc, "by way of this"))
}

impl Elaborator<'_> {
    pub(super) fn report(&mut self, error: Diagnostic) {
        self.errors.push(error);
    }

    /// Stands for the value of something that has been reported.
    pub(super) fn wrong(&mut self) -> Value {
        self.builder.values.add(Ty::ERROR.placeholder())
    }

    pub(super) fn fail(&mut self, error: Diagnostic) -> Value {
        self.report(error);
        self.wrong()
    }

    /// The source at a place on one line, unless that is longer than `longest`.
    pub(super) fn quote(&self, loc: Loc, longest: usize) -> Option<String> {
        let is_near = loc.length as usize <= 10 * longest && self.errors.len() < limits::ERRORS;
        let text = syntax::one_line(is_near.then(|| self.sources.text(loc))??);
        (text.len() <= longest).then_some(text)
    }

    /// Demands that the type `found` of what stands at `loc` is `expected`, and returns whether it is.
    pub(super) fn expect(&mut self, expected: Ty, found: Ty, loc: Loc) -> bool {
        self.expect_or(expected, found, loc, |error| error)
    }

    /// The same, where `explain` adds to the error.
    pub(super) fn expect_or(
        &mut self,
        expected: Ty,
        found: Ty,
        loc: Loc,
        explain: impl FnOnce(Diagnostic) -> Diagnostic,
    ) -> bool {
        let Err(mismatch) = self.types.unify(expected, found) else { return true };
        let mut error = self.diagnose(mismatch, loc);
        if let Mismatch::Differ { expected: expected_part, found: found_part, .. } = mismatch {
            let (whole_expected, whole_found) = (self.types.describe(expected), self.types.describe(found));
            let message = format!("expected {whole_expected}, found {whole_found}");
            if message == error.message {
                error.help = self.conversion(expected_part, found_part, loc);
            } else if whole_expected != whole_found {
                error.labels[0].1 = std::mem::replace(&mut error.message, message);
            }
        }
        self.report(explain(error));
        false
    }

    pub(super) fn expect_class(&mut self, found: Ty, class: Class, loc: Loc, origin: Origin) -> bool {
        let is_known = self.types.class(found).within(class);
        is_known || {
            let expected = self.types.of_class(class, origin);
            self.expect(expected, found, loc)
        }
    }

    /// Reports a rank beyond the limit, and returns whether it is within.
    pub(super) fn check_rank(&mut self, rank: usize, loc: Loc) -> bool {
        if rank > limits::RANK {
            let message = format!("this needs rank {rank}, but an array has at most {} dimensions", limits::RANK);
            self.report(Diagnostic::error(Code::Limit, message).label(loc, ""));
        }
        rank <= limits::RANK
    }

    pub(super) fn report_mismatch(&mut self, mismatch: Mismatch, loc: Loc) {
        let error = self.diagnose(mismatch, loc);
        self.report(error);
    }

    fn diagnose(&mut self, mismatch: Mismatch, loc: Loc) -> Diagnostic {
        match mismatch {
            Mismatch::Differ { expected, found, origin } => {
                let (expected, found) = (self.types.describe(expected), self.types.describe(found));
                let error = type_error(format!("expected {expected}, found {found}"), loc);
                origin
                    .into_iter()
                    .filter(|(place, _)| *place != loc)
                    .fold(error, |error, (place, why)| error.label(place, why))
            }
            Mismatch::Literal { value, loc: literal, ty } => {
                let (least, most) = ty.range().unwrap_or_default();
                let error = type_error(format!("the literal `{value}` does not fit `{ty}`"), literal)
                    .note(format!("`{ty}` holds {least} to {most}"));
                if literal == loc { error } else { error.label(loc, format!("it becomes `{ty}` here")) }
            }
            Mismatch::Infinite => type_error("the type of this would have to contain itself", loc),
            Mismatch::TooLarge => {
                Diagnostic::error(Code::Limit, format!("a type here has more than {} parts", limits::TYPE_SIZE))
                    .label(loc, "")
            }
            Mismatch::TooGeneric => {
                let message = format!("this definition leaves more than {} types open", limits::TYPE_PARAMETERS);
                Diagnostic::error(Code::Limit, message).label(loc, "").help("annotate its parameters and its result")
            }
        }
    }

    /// How to turn the scalar at `loc` into the one that is expected.
    fn conversion(&mut self, expected: Ty, found: Ty, loc: Loc) -> Option<String> {
        let classes = [expected, found].map(|ty| self.types.class(ty));
        if !classes.iter().all(|class| class.within(Class::SCALAR)) {
            return None;
        }
        let text = self.quote(loc, 40).unwrap_or_else(|| "...".to_owned());
        let default = if classes[0] == Class::FLOAT { Scalar::F64 } else { Scalar::I64 };
        Some(match self.types.as_scalar(expected).unwrap_or(default) {
            Scalar::Bool => format!("a number is not a condition: write `{text} != 0`"),
            scalar => format!("nothing converts by itself: write `{scalar}({text})`"),
        })
    }
}
