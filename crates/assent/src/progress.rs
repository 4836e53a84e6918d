//! Progress bars. They show only where standard error is a terminal, and vanish when dropped.

use std::{sync::LazyLock, time::Duration};

use indicatif::{MultiProgress, ProgressBar, ProgressFinish, ProgressStyle};

static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

#[derive(Clone, Copy)]
pub(crate) enum Unit {
    Items,
    Bytes,
}

pub(crate) fn bar(label: &str, total: Option<u64>, unit: Unit) -> ProgressBar {
    if BARS.is_hidden() {
        return ProgressBar::hidden();
    }
    let template = match (total, unit) {
        (Some(_), Unit::Items) => "{prefix} {bar:32.green/dim} {human_pos}/{human_len} {msg} ({eta} left)",
        (Some(_), Unit::Bytes) => "{prefix} {bar:32.green/dim} {bytes}/{total_bytes} {msg} ({eta} left)",
        (None, Unit::Items) => "{spinner:.green} {prefix} {human_pos} {msg} ({elapsed})",
        (None, Unit::Bytes) => "{spinner:.green} {prefix} {bytes} {msg} ({elapsed})",
    };
    let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = BARS
        .add(total.map_or_else(ProgressBar::no_length, ProgressBar::new))
        .with_style(style.progress_chars("━╸─"))
        .with_prefix(label.to_owned())
        .with_finish(ProgressFinish::AndClear);
    bar.enable_steady_tick(Duration::from_millis(120));
    bar
}

pub(crate) fn hidden_while<T>(write: impl FnOnce() -> T) -> T {
    BARS.suspend(write)
}
