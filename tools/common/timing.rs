//! `--time-passes`: adds up the time spent in `tracing` spans.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tracing::field::Field;
use tracing::span::{Attributes, Id};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::registry::Registry;

/// The time under each name, in order of first use. A span's name is its `name` field, if it has one.
#[derive(Clone)]
pub(crate) struct Timing {
    start: Instant,
    rows: Arc<Mutex<Vec<(String, Duration)>>>,
}

struct Running {
    row: usize,
    start: Instant,
}

impl Timing {
    pub fn start() -> Self {
        let timing = Self { start: Instant::now(), rows: Arc::default() };
        tracing::subscriber::set_global_default(Registry::default().with(timing.clone())).expect("timing starts once");
        timing
    }

    pub fn table(&self) -> String {
        let total = self.start.elapsed();
        let row = |name: &str, time: Duration| {
            format!("{:10.3} ms {:5.1}%  {name}", time.as_secs_f64() * 1e3, time.div_duration_f64(total) * 100.0)
        };
        self.rows().iter().map(|(name, time)| row(name, *time) + "\n").chain([row("total", total)]).collect()
    }

    fn rows(&self) -> MutexGuard<'_, Vec<(String, Duration)>> {
        self.rows.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Layer<Registry> for Timing {
    fn on_new_span(&self, attributes: &Attributes<'_>, id: &Id, context: Context<'_, Registry>) {
        let Some(span) = context.span(id) else { return };
        let mut name = span.name().to_owned();
        attributes.record(&mut |field: &Field, value: &dyn std::fmt::Debug| {
            if field.name() == "name" {
                name = format!("{value:?}").replace('"', "");
            }
        });
        let name = "  ".repeat(span.scope().count() - 1) + &name;
        let mut rows = self.rows();
        let row = rows.iter().position(|(known, _)| *known == name).unwrap_or_else(|| {
            rows.push((name, Duration::ZERO));
            rows.len() - 1
        });
        span.extensions_mut().insert(Running { row, start: Instant::now() });
    }

    fn on_close(&self, id: Id, context: Context<'_, Registry>) {
        if let Some(Running { row, start }) = context.span(&id).and_then(|span| span.extensions_mut().remove()) {
            self.rows()[row].1 += start.elapsed();
        }
    }
}
