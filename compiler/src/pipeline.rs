//! The order of the passes, and the loop that runs them.

use std::io::Write;

use tessera_dialects::{Diagnostic, Level, Module};
use tessera_passes::{Context, Options, Pass};

/// A line of [`PIPELINE`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    Always(&'static str),
    /// Skipped by `-O0`, so no verdict may rest on it.
    Optimising(&'static str),
    /// No later pass reports a diagnostic, so `tessera check` stops here.
    EndOfChecks,
}

/// From the front end's `fun` to the buffers that the back end takes.
#[rustfmt::skip]
pub const PIPELINE: &[Step] = &[
    Step::Always("specialise"),
    Step::Always("lower"),
    Step::Always("fold-constants"),
    Step::Always("infer-bounds"),
    Step::Always("prove"),
    Step::Always("extents"),
    Step::Always("recurrences"),
    Step::Always("right-to-left"),
    Step::Always("remove-closures"),
    Step::Always("infer-bounds"),
    Step::Always("result-shapes"),
    Step::Always("share-constants"),
    Step::Always("simplify"),
    Step::Always("remove-useless"),
    Step::Always("inline"),
    Step::Always("simplify"),
    Step::Always("tail-recursion"),
    Step::Always("inline"),
    Step::Always("simplify"),
    Step::Always("infer-bounds"),
    Step::Always("simplify"),
    Step::Always("fill-results"),
    Step::Always("count-loops"),
    Step::Always("sink"),
    Step::Always("simplify"),
    Step::Always("order"),
    Step::Always("remove-checks"),
    Step::Always("simplify"),
    Step::Always("fuse"),
    Step::Always("simplify"),
    Step::Always("merge-sums"),
    Step::Always("hoist-arithmetic"),
    Step::Always("take-rows"),
    Step::Always("updates"),
    Step::Always("stage"),
    Step::Always("hoist-checks"),
    Step::Always("deny-checks"),
    Step::EndOfChecks,
    Step::Optimising("merge-regions"),
    Step::Always("independence"),
    Step::Optimising("privatise"),
    Step::Optimising("hoist"),
    Step::Optimising("forks"),
    Step::Always("bufferise"),
    Step::Always("simplify-buffers"),
    Step::Optimising("arithmetic"),
    Step::Optimising("schedule"),
    Step::Optimising("products"),
    Step::Always("counts"),
    Step::Optimising("schedule-steps"),
    Step::Optimising("fuse-blocks"),
    Step::Optimising("split-edges"),
    Step::Optimising("early-exits"),
    Step::Optimising("parallelise"),
    Step::Always("strides"),
    Step::Optimising("simplify-buffers"),
    Step::Optimising("vectorise"),
    Step::Optimising("predicate"),
    Step::Optimising("granularity"),
    Step::Optimising("flatten-recursion"),
    Step::Optimising("walk-bits"),
    Step::Optimising("polls"),
    Step::Optimising("unroll-recursion"),
    Step::Optimising("unroll-scatters"),
];

/// From `fun` to where closures are gone and loops are counted, but fields are still as the source has them.
#[rustfmt::skip]
const OUTLINE: &[&str] = &[
    "specialise", "lower", "fold-constants", "infer-bounds", "remove-closures", "simplify", "inline", "simplify",
    "tail-recursion", "inline", "simplify", "infer-bounds", "simplify", "count-loops",
];

/// The halo of each entry of a module that compiles.
pub fn halos(mut module: Module) -> Result<Vec<Option<Vec<u64>>>, Stop> {
    let _span = tracing::info_span!("halo").entered();
    if module.level == Level::Buffers {
        return Ok(vec![None; module.entries.len()]);
    }
    let passes: Vec<&Pass> = OUTLINE.iter().map(|name| named(name)).filter(|pass| pass.level >= module.level).collect();
    run(&passes, &mut module, &mut Context::default(), &Printing::default())?;
    Ok(tessera_passes::halo::of_entries(&module))
}

fn named(name: &str) -> &'static Pass {
    tessera_passes::find(name).expect("the pipeline names only registered passes")
}

/// How much of the pipeline to run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Goal {
    /// First-order, inlined and in its order of evaluation, but with no update yet decided.
    Ordered,
    /// Every diagnostic has been reported.
    Checked,
    /// The last form in which arrays are values.
    Values,
    /// Ready for the back end.
    Buffers,
}

/// The passes that take a module of this level to the goal. One on buffers is taken as finished: its text does not say
/// how far it has come, and a second round of releases would free its arrays twice.
pub fn plan(level: Level, goal: Goal, options: &Options) -> Vec<&'static Pass> {
    let steps = PIPELINE.iter().take_while(|step| match goal {
        Goal::Ordered => **step != Step::Always("updates"),
        Goal::Checked => **step != Step::EndOfChecks,
        Goal::Values => **step != Step::Always("bufferise"),
        Goal::Buffers => true,
    });
    let names = steps.filter_map(|step| match *step {
        Step::Always(name) => Some(name),
        Step::Optimising(name) => (!options.unoptimised).then_some(name),
        Step::EndOfChecks => None,
    });
    names.map(named).filter(|pass| pass.level >= level && level != Level::Buffers).collect()
}

/// What to print to standard error between passes.
#[derive(Clone, Debug, Default)]
pub struct Printing {
    pub after: Vec<String>,
    pub after_all: bool,
    pub locations: bool,
}

impl Printing {
    pub fn text(&self, module: &Module) -> String {
        if self.locations { format!("{module:#}") } else { module.to_string() }
    }
}

/// Why [`run`] stopped early.
#[derive(Debug)]
pub enum Stop {
    /// A pass has reported errors to the context.
    Rejected,
    /// A pass was next, but does not take a module of this level.
    WrongLevel { pass: &'static str, wanted: Level, found: Level },
    /// A fault of the compiler: `maker` left a module that does not verify.
    Malformed { maker: &'static str, fault: Diagnostic },
}

pub fn run(passes: &[&Pass], module: &mut Module, context: &mut Context, printing: &Printing) -> Result<(), Stop> {
    for pass in passes {
        if pass.level != module.level {
            return Err(Stop::WrongLevel { pass: pass.name, wanted: pass.level, found: module.level });
        }
        tracing::info_span!("pass", name = pass.name).in_scope(|| (pass.run)(module, context));
        if context.has_errors() {
            return Err(Stop::Rejected);
        }
        if printing.after_all || printing.after.iter().any(|name| name == pass.name) {
            // A reader that has gone away is no reason to stop compiling.
            _ = writeln!(std::io::stderr(), "// after {}\n{}", pass.name, printing.text(module));
        }
        verify_after(pass.name, module)?;
    }
    Ok(())
}

/// Verifies the module in a debug build, or if `TESSERA_VERIFY` is 1.
pub fn verify_after(maker: &'static str, module: &Module) -> Result<(), Stop> {
    if !std::env::var_os("TESSERA_VERIFY").map_or(cfg!(debug_assertions), |setting| setting == "1") {
        return Ok(());
    }
    let _span = tracing::info_span!("verify").entered();
    tessera_dialects::verify(module).map_err(|fault| Stop::Malformed { maker, fault })
}

#[cfg(test)]
mod tests {
    use tessera_dialects::Code;

    use super::*;

    #[test]
    fn the_pipeline_only_lowers() {
        assert!(plan(Level::Fun, Goal::Buffers, &Options::default()).is_sorted_by_key(|pass| pass.level));
    }

    #[test]
    fn no_pass_runs_after_an_error() {
        let reject = |_: &mut Module, context: &mut Context| context.report(Diagnostic::error(Code::Gap, "a gap"));
        let pass = Pass { name: "reject", level: Level::Fun, run: reject };
        let mut context = Context::default();
        let stop = run(&[&pass, &pass], &mut Module::new(Level::Fun), &mut context, &Printing::default());
        assert!(matches!(stop, Err(Stop::Rejected)));
        assert_eq!(context.diagnostics.len(), 1);
    }
}
