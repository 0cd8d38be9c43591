//! Shows how far a run is: a bar on a terminal, and plain lines in a log.

use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use super::{launch, number, print};
use crate::run::Progress;

const BAR_INTERVAL: Duration = Duration::from_millis(100);
/// Lines come often at first, and then ever more seldom.
const LINE_INTERVALS: [Duration; 2] = [Duration::from_secs(2), Duration::from_secs(60)];
const BAR_LENGTH: f64 = 1000.0;

/// The progress of one run.
#[derive(Default)]
pub struct Display {
    bar: Option<ProgressBar>,
    /// When this job began stepping, and at which simulated time.
    first: Option<(Instant, f64)>,
    shown: Option<Instant>,
}

pub fn format_duration(seconds: f64) -> String {
    let whole = seconds.round() as u64;
    match whole {
        0..10 if seconds.fract() != 0.0 => format!("{seconds:.2} s"),
        0..60 => format!("{whole} s"),
        60..3600 => format!("{} min {:02} s", whole / 60, whole % 60),
        _ => format!("{} h {:02} min", whole / 3600, whole / 60 % 60),
    }
}

fn new_bar(has_end: bool) -> ProgressBar {
    let template = if has_end { "{bar:16} {percent:>3}% {wide_msg}" } else { "{spinner} {wide_msg}" };
    let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::with_draw_target(Some(BAR_LENGTH as u64), ProgressDrawTarget::stdout()).with_style(style)
}

impl Display {
    pub fn update(&mut self, progress: &Progress) {
        if self.first.is_none() && launch::speaks() && launch::is_interactive() {
            self.bar = Some(new_bar(progress.end.is_some()));
        }
        let (began, first_time) = *self.first.get_or_insert_with(|| (Instant::now(), progress.time));
        let [shortest, longest] = LINE_INTERVALS;
        let interval = if self.bar.is_some() { BAR_INTERVAL } else { (began.elapsed() / 4).clamp(shortest, longest) };
        if self.shown.is_some_and(|shown| shown.elapsed() < interval) {
            return;
        }
        self.shown = Some(Instant::now());
        let Progress { step, time, energy, iterations, .. } = *progress;
        let (state, outlook) = match (progress.end, progress.change) {
            (Some(end), _) => {
                let left = began.elapsed().as_secs_f64() * (end - time) / (time - first_time);
                let outlook = left.is_finite().then(|| format!("  {} left", format_duration(left.ceil())));
                (format!("step {step}  t = {}", number(time)), outlook)
            }
            (None, change) => (format!("iteration {step}"), change.map(|change| format!("  change {change:.2e}"))),
        };
        let outlook = outlook.unwrap_or_default();
        match &self.bar {
            Some(bar) => {
                bar.set_position(progress.end.map_or(0.0, |end| BAR_LENGTH * time / end) as u64);
                bar.set_message(format!("{state}{outlook}  energy {energy:.4e}"));
            }
            None => print(format_args!("{state}  energy {energy:.6e}  {iterations} solver iterations{outlook}\n")),
        }
    }

    /// Shows that a solve which has taken `seconds` goes on.
    pub fn solving(&mut self, seconds: f64, activity: &str) {
        let [shortest, longest] = LINE_INTERVALS;
        let interval = if self.bar.is_some() {
            BAR_INTERVAL
        } else {
            Duration::from_secs_f64(seconds / 2.0).clamp(2 * shortest, longest)
        };
        if self.shown.is_some_and(|shown| shown.elapsed() >= interval) && seconds >= shortest.as_secs_f64() {
            self.shown = Some(Instant::now());
            let text = format!("solving for {}: {activity}", format_duration(seconds.round()));
            match &self.bar {
                Some(bar) => bar.set_message(text),
                None => print(format_args!("{text}\n")),
            }
        }
    }
}

impl Drop for Display {
    fn drop(&mut self) {
        self.bar.iter().for_each(ProgressBar::finish_and_clear);
    }
}
