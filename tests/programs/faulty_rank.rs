//! A program for test_jobs.py, whose last rank panics or fails alone at step 3.

use keelflow::{Case, Error, Observer, Options, Progress, Result, Runtime};

struct Faulty {
    is_last_rank: bool,
    panics: bool,
}

impl Observer for Faulty {
    fn step(&mut self, progress: &mut Progress) -> Result<()> {
        if !self.is_last_rank || progress.step < 3 {
            return Ok(());
        }
        assert!(!self.panics, "a fault on one rank");
        Err(Error::Failed("a fault on one rank".into()))
    }
}

fn main() -> Result<()> {
    let runtime = Runtime::start(Some(1), &[])?;
    let panics = std::env::args().any(|word| word == "panic");
    let mut options = Options::default();
    options.out = Some("out".into());
    let case = Case::load("gresho", &["mesh.n=8".into(), "time.end=1e6".into()])?;
    let mut observer = Faulty { is_last_rank: runtime.rank() + 1 == runtime.ranks(), panics };
    let summary = runtime.run(&case, &options, &mut observer)?;
    runtime.finish()?;
    summary.into_result().map(drop)
}
