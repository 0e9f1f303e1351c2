//! Two services of the integer set library: proposing a schedule, and generating loops.
//!
//! Sets go in as text in isl's notation, and answers come out as Rust values, so no object of isl's leaves this crate.
//! Each question has a budget of isl's own steps. The answer is `None` once that is spent.

mod band;
mod ffi;
mod loops;

pub use band::{Affine, outer_band};
pub use loops::{Expression, Node, Operator, generate};

#[cfg(test)]
mod tests {
    use super::*;

    const TRIANGLE: &str = "[n] -> { S[i, j] -> [j, i] : 0 <= j <= i < n }";

    #[test]
    fn an_interchanged_triangle_starts_on_the_diagonal() {
        let Some(Node::For { body, .. }) = generate(TRIANGLE, "{ }", 100_000) else { panic!("no outer loop") };
        let Node::For { first, body, .. } = *body else { panic!("no inner loop") };
        let [c0, c1] = ["c0", "c1"].map(|name| Expression::Name(name.to_owned()));
        assert_eq!(first, c0);
        assert_eq!(*body, Node::Instance { name: "S".to_owned(), point: vec![c1, c0] });
    }

    #[test]
    fn a_sweep_is_skewed() {
        let domain = "[n] -> { S[t, i] : 0 <= t < n and 0 <= i < n }";
        let dependences = "[n] -> { S[t, i] -> S[t + 1, i - 1]; S[t, i] -> S[t, i + 1] }";
        let band = outer_band(domain, dependences, 100_000).unwrap();
        assert_eq!(band.iter().map(|row| row["S"].dimensions.clone()).collect::<Vec<_>>(), [[1, 0], [1, 1]]);
    }

    #[test]
    fn a_spent_budget_or_bad_text_gives_no_answer() {
        assert_eq!(generate(TRIANGLE, "{ }", 10), None);
        assert_eq!(generate("{ S[", "{ }", 100_000), None);
        assert_eq!(outer_band("{ S[i] : 0 <= i < 9 }", "{ }", 10), None);
    }
}
