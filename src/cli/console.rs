//! The terminal: results to stdout, remarks and progress to stderr, and Ctrl-C.

use std::io::{IsTerminal, Write};
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use signal_hook::consts::{SIGINT, SIGTERM};

use crate::Progress;
use crate::backend::cluster;

#[derive(Default)]
pub struct Console {
    /// Under MPI, only the first rank speaks and writes files.
    pub rank: Option<usize>,
}

impl Console {
    pub fn join_ranks(&mut self) -> crate::Result<()> {
        self.rank = Some(cluster::join()?.rank);
        Ok(())
    }

    pub fn speaks(&self) -> bool {
        self.rank.is_none_or(|rank| rank == 0)
    }

    pub fn print(&self, text: &str) -> std::io::Result<()> {
        if self.speaks() { writeln!(std::io::stdout(), "{text}") } else { Ok(()) }
    }

    pub fn remark(&self, text: &str) {
        if self.speaks() {
            let _ = writeln!(std::io::stderr(), "{text}");
        }
    }

    pub fn fail(&self, cause: &str) {
        if !self.speaks() {
            // If the first rank has the same error, it ends the job before this one repeats it.
            std::thread::sleep(Duration::from_secs(2));
        }
        let _ = writeln!(std::io::stderr(), "error: {cause}");
    }

    /// From here on, Ctrl-C and SIGTERM end a run in good order; a second Ctrl-C ends the process.
    pub fn meter(&self) -> std::io::Result<Meter> {
        let (stop, pressed) = (Arc::<AtomicBool>::default(), Arc::<AtomicBool>::default());
        signal_hook::flag::register_conditional_shutdown(SIGINT, 130, pressed.clone())?;
        for (signal, flag) in [(SIGINT, &pressed), (SIGINT, &stop), (SIGTERM, &stop)] {
            signal_hook::flag::register(signal, flag.clone())?;
        }
        Ok(Meter { stop, start: Instant::now(), visible: self.speaks() && std::io::stderr().is_terminal(), bar: None })
    }
}

/// The progress bar. It appears only once a run has taken long enough to wonder about.
pub struct Meter {
    stop: Arc<AtomicBool>,
    start: Instant,
    pub visible: bool,
    bar: Option<ProgressBar>,
}

impl Meter {
    pub fn observe(&mut self, progress: &Progress) -> ControlFlow<()> {
        const STEPS: u64 = 10_000;
        if self.visible && self.start.elapsed() > Duration::from_millis(300) {
            let bar = self.bar.get_or_insert_with(|| {
                let style = ProgressStyle::with_template("{bar:20} {percent:>3}% {wide_msg}")
                    .unwrap_or_else(|_| ProgressStyle::default_bar());
                ProgressBar::new(STEPS).with_style(style)
            });
            let estimate = progress.estimate.map(|estimate| format!("{estimate}  ")).unwrap_or_default();
            bar.set_message(format!(
                "{estimate}{:.2e} evaluations, {:.0} s",
                progress.evaluations as f64,
                self.start.elapsed().as_secs_f64()
            ));
            bar.set_position((progress.fraction * STEPS as f64) as u64);
        }
        if self.stop.load(Ordering::Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        self.bar.iter().for_each(ProgressBar::finish_and_clear);
    }
}
