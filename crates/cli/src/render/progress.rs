//! The progress bar, which is drawn only when stderr is a terminal.

use gristmill_proto::v1::Progress;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

#[derive(Default)]
pub struct ProgressLine(Option<ProgressBar>);

impl ProgressLine {
    pub fn show(&mut self, progress: &Progress) {
        let activity = super::printable(&progress.activity);
        if self.0.as_ref().is_some_and(|bar| bar.message() != activity) {
            self.clear();
        }
        let bar = self.0.get_or_insert_with(|| {
            let template = match progress {
                Progress { total: 0, .. } => "{msg}…",
                Progress { in_bytes: true, .. } => {
                    "{msg} {wide_bar} {decimal_bytes}/{decimal_total_bytes}, {eta} left"
                }
                Progress { .. } => "{msg} {wide_bar} {human_pos}/{human_len}, {eta} left",
            };
            let style = ProgressStyle::with_template(template)
                .unwrap_or_else(|_| ProgressStyle::default_bar());
            ProgressBar::new(progress.total)
                .with_style(style)
                .with_message(activity.into_owned())
                .with_finish(ProgressFinish::AndClear)
        });
        bar.set_position(progress.done);
    }

    pub fn clear(&mut self) {
        self.0 = None;
    }
}
