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

    /// Lets `work` spend at most `steps` of this budget.
    pub(crate) fn share<T>(&mut self, steps: u64, work: impl FnOnce(&mut Budget) -> T) -> T {
        let mut share = Budget::new(steps.min(self.steps));
        self.steps -= share.steps;
        let result = work(&mut share);
        self.steps += share.steps;
        result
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
