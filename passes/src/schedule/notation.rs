//! Sets and maps in isl's notation. Variable `K` is `vK`, and statement `K` is `SK`.

use std::collections::BTreeSet;

use tessera_presburger::{Formula, Linear, Relation, Var};

pub fn linear(linear: &Linear) -> String {
    let term =
        |(var, factor): &(Var, i128)| format!(" {} {}v{}", if *factor < 0 { '-' } else { '+' }, factor.abs(), var.0);
    linear.constant_term().to_string() + &linear.terms().iter().map(term).collect::<String>()
}

pub fn formula(condition: &Formula) -> String {
    let join = |parts: &[Formula], word| format!("({})", parts.iter().map(formula).collect::<Vec<_>>().join(word));
    match condition {
        Formula::True => "true".to_owned(),
        Formula::False => "false".to_owned(),
        Formula::Constraint(constraint) => {
            let relation = if constraint.relation == Relation::Zero { "=" } else { ">=" };
            format!("{} {relation} 0", linear(&constraint.expression))
        }
        Formula::And(parts) => join(parts, " and "),
        Formula::Or(parts) => join(parts, " or "),
    }
}

pub fn exists(vars: &[Var], condition: &Formula) -> String {
    if vars.is_empty() {
        formula(condition)
    } else {
        format!("exists ({} : {})", names(vars.iter().copied()), formula(condition))
    }
}

pub fn names(vars: impl IntoIterator<Item = Var>) -> String {
    vars.into_iter().map(|var| format!("v{}", var.0)).collect::<Vec<_>>().join(", ")
}

pub fn instance(statement: usize, indices: impl IntoIterator<Item = Var>) -> String {
    format!("S{statement}[{}]", names(indices))
}

pub fn union(parameters: &BTreeSet<Var>, parts: &[String]) -> String {
    format!("[{}] -> {{ {} }}", names(parameters.iter().copied()), parts.join("; "))
}

/// The number in a name such as `v12`, `S3` or `c0`.
pub fn number(name: &str) -> usize {
    name[1..].parse().unwrap_or_default()
}
