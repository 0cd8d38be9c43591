//! Runs a case on two meshes, and prints the strongest vorticity at every step. It writes no files.
//!
//!     cargo build --release --example peak_vorticity
//!     mpirun -n 2 target/release/examples/peak_vorticity

use keelflow::{Case, Observer, Options, Progress, Result, Runtime};

struct PeakVorticity<'a>(&'a Runtime);

impl Observer for PeakVorticity<'_> {
    fn step(&mut self, progress: &mut Progress) -> Result<()> {
        // Each rank sees its own part of the fields.
        let fields = progress.fields()?;
        let vorticity = fields.iter().filter(|field| field.name == "vorticity").flat_map(|field| &field.values);
        let [peak] = self.0.max([vorticity.fold(0.0, |peak, value| value.abs().max(peak))]);
        if self.0.rank() == 0 {
            println!("t = {:.4}  peak vorticity {peak:.6}", progress.time);
        }
        Ok(())
    }
}

fn main() -> Result<()> {
    let runtime = Runtime::start(None, &[])?;
    for n in [16, 32] {
        let case = Case::load("taylor-green", &[format!("mesh.n={n}"), "time.end=0.125".into()])?;
        let summary = runtime.run(&case, &Options::default(), &mut PeakVorticity(&runtime))?.into_result()?;
        if let (0, Some(error)) = (runtime.rank(), summary.error.velocity) {
            println!("n = {n}: velocity error {error:.6e}");
        }
    }
    runtime.finish()
}
