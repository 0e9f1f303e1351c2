//! Limits on work, counted in steps so that verdicts do not depend on the clock.

/// The steps that remain. One step is about one constraint visited or made.
#[derive(Clone, Debug)]
pub struct Budget {
    steps: u64,
}

/// A question was abandoned: its budget was spent, or a number outgrew 128 bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GaveUp;

impl Budget {
    pub fn new(steps: u64) -> Self {
        Budget { steps }
    }

    pub fn remaining(&self) -> u64 {
        self.steps
    }

    pub(crate) fn spend(&mut self, steps: usize) -> Result<(), GaveUp> {
        let left = self.steps.checked_sub(steps as u64);
        self.steps = left.unwrap_or(0);
        left.map(drop).ok_or(GaveUp)
    }
}

impl Default for Budget {
    /// The budget of one question that is asked without naming a budget.
    fn default() -> Self {
        Budget::new(200_000)
    }
}
