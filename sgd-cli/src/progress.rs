//! The progress bar, which draws on a terminal only.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use sgd_core::{Progress, ProgressiveLoss};

pub struct Bar(ProgressBar);

impl Bar {
    pub fn new() -> Self {
        Self(ProgressBar::no_length().with_finish(ProgressFinish::AndClear))
    }

    fn begin(&self, length: Option<u64>, known: &str, unknown: &str) {
        self.0.reset();
        length.map_or_else(|| self.0.unset_length(), |length| self.0.set_length(length));
        self.0.set_style(
            ProgressStyle::with_template(if length.is_some() { known } else { unknown })
                .unwrap_or_else(|_| ProgressStyle::default_bar()),
        );
    }

    /// Counts bytes.
    pub fn reading(&self, size: Option<u64>) -> impl Fn(u64) + Send + Sync + 'static {
        self.begin(
            size,
            "reading {wide_bar} {bytes}/{total_bytes}, {bytes_per_sec}, {eta} left{msg}",
            "reading {bytes}, {bytes_per_sec}{msg}",
        );
        let bar = self.0.clone();
        move |bytes| bar.inc(bytes)
    }

    /// Adds a stream's progressive loss to the bytes that it has read.
    pub fn streaming(&self) -> impl Fn(ProgressiveLoss) + Send + Sync + 'static {
        let bar = self.0.clone();
        move |loss| bar.set_message(format!(", {loss}"))
    }

    /// Counts lambdas, or rows over all passes. The finish has no known end, so it shows its distance.
    pub fn fitting(&self, rows: usize, passes: Option<usize>) -> impl Fn(&Progress<'_>) + Send + Sync + 'static {
        self.begin(
            passes.map(|passes| rows.saturating_mul(passes) as u64),
            "fitting {wide_bar} {percent}%, {msg}, {eta} left",
            "fitting {spinner} {msg}",
        );
        let bar = self.0.clone();
        move |progress: &Progress<'_>| {
            if !bar.is_hidden() {
                draw(&bar, progress, rows);
            }
        }
    }

    pub fn clear(&self) {
        self.0.finish_and_clear();
    }
}

fn draw(bar: &ProgressBar, progress: &Progress<'_>, rows: usize) {
    if let Some((index, count)) = progress.path_position() {
        bar.set_message(format!("lambda {} of {count}", index + 1));
        bar.set_position(bar.length().unwrap_or(0) * index as u64 / count as u64);
        return;
    }
    let done = progress.passes() * rows as f64;
    let rate = format!("{:.1} million rows/s", done / 1e6 / bar.elapsed().as_secs_f64());
    bar.set_message(match (progress.progressive_loss(), progress.optimality().value()) {
        (Some(loss), _) => format!("{rate}, {loss}"),
        (None, Some(_)) => format!("pass {:.0}, {rate}, {}", progress.passes(), progress.optimality()),
        (None, None) => format!("pass {:.0}, {rate}", progress.passes().ceil()),
    });
    bar.set_position(done as u64);
}
