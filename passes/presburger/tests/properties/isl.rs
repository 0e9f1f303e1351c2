//! Asks isl whether a condition has an integer solution.

use std::ffi::{CString, c_char, c_int, c_void};

use crate::model::{Condition, Expr};

#[link(name = "PollyISL")]
unsafe extern "C" {
    fn isl_ctx_alloc() -> *mut c_void;
    fn isl_ctx_free(context: *mut c_void);
    fn isl_set_read_from_str(context: *mut c_void, text: *const c_char) -> *mut c_void;
    fn isl_set_is_empty(set: *mut c_void) -> c_int;
    fn isl_set_free(set: *mut c_void) -> *mut c_void;
}

pub fn is_satisfiable(condition: &Condition) -> bool {
    let mut set = SetText::default();
    let body = set.condition(condition);
    let dimensions: String = (0..set.definitions.len()).map(|index| format!(", t{index}")).collect();
    let definitions: String = set.definitions.iter().map(|definition| format!(" and ({definition})")).collect();
    let text = CString::new(format!("{{ [x0, x1, x2, x3{dimensions}] : {body}{definitions} }}")).unwrap();
    // SAFETY: the text outlives the call, the context stays on this thread, isl accepts the null set that
    // a parse error gives, and each object is freed once, the set before its context.
    let empty = unsafe {
        let context = isl_ctx_alloc();
        let set = isl_set_read_from_str(context, text.as_ptr());
        let empty = isl_set_is_empty(set);
        isl_set_free(set);
        isl_ctx_free(context);
        empty
    };
    assert!(empty >= 0, "isl failed on {text:?}");
    empty == 0
}

/// Gives each `if` a dimension of its own, with the constraints that define it.
#[derive(Default)]
struct SetText {
    definitions: Vec<String>,
}

impl SetText {
    fn condition(&mut self, condition: &Condition) -> String {
        let mut join =
            |parts: &[Condition], word| parts.iter().map(|part| self.condition(part)).collect::<Vec<_>>().join(word);
        let text = match condition {
            Condition::And(parts) => join(parts, " and "),
            Condition::Or(parts) => join(parts, " or "),
            Condition::NonNegative(expr) => format!("0 <= {}", self.expr(expr)),
            Condition::Zero(expr) => format!("0 = {}", self.expr(expr)),
            Condition::Band(expr, width) => format!("0 <= {} < {width}", self.expr(expr)),
            Condition::Not(inner) => format!("not {}", self.condition(inner)),
        };
        format!("({text})")
    }

    fn expr(&mut self, expr: &Expr) -> String {
        let quotient = |a: &str, divisor: i128| format!("floor(({}*{a})/{})", divisor.signum(), divisor.abs());
        match expr {
            Expr::Affine([a, b, c, d], constant) => {
                format!("({a}*x0 {b:+}*x1 {c:+}*x2 {d:+}*x3 {constant:+})").replace(" -", " - ")
            }
            Expr::Add(a, b) => format!("({} + {})", self.expr(a), self.expr(b)),
            Expr::Div(a, divisor) => quotient(&self.expr(a), *divisor),
            Expr::Mod(a, divisor) => {
                let a = self.expr(a);
                format!("({a} - ({divisor}*{}))", quotient(&a, *divisor))
            }
            Expr::Min(a, b) => format!("min({}, {})", self.expr(a), self.expr(b)),
            Expr::Max(a, b) => format!("max({}, {})", self.expr(a), self.expr(b)),
            Expr::If(test, a, b) => {
                let (test, a, b) = (self.condition(test), self.expr(a), self.expr(b));
                let name = format!("t{}", self.definitions.len());
                self.definitions.push(format!("({test} and {name} = {a}) or ((not {test}) and {name} = {b})"));
                name
            }
        }
    }
}
