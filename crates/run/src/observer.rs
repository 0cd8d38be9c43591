//! How a caller follows a run.

use crate::Result;
use crate::mesh::Mesh;
use crate::output::positions;
use crate::schemes::{Array, Location, Scheme};

/// Follows a run. Every rank's observer gets the same calls. `()` ignores them.
///
/// An error on any rank fails the run on all.
pub trait Observer {
    /// Called with the state that the job starts from, and after every step.
    fn step(&mut self, _progress: &mut Progress) -> Result<()> {
        Ok(())
    }

    /// Called once more with the last state of a run that finished or stopped.
    fn finish(&mut self, _progress: &mut Progress) -> Result<()> {
        Ok(())
    }

    /// Called now and then during a long solve, with the seconds that it has taken and what it does. Unlike the other calls,
    /// this one may come on some ranks only.
    fn solving(&mut self, _seconds: f64, _activity: &str) {}

    /// Asked at every step, and during a long solve. If any rank says yes, all stop cleanly.
    fn wants_stop(&mut self) -> bool {
        false
    }
}

impl Observer for () {}

/// The state of a run after a step. Its numbers are the same on all ranks.
#[non_exhaustive]
pub struct Progress<'a> {
    /// Time steps or steady iterations so far.
    pub step: u64,
    /// The simulated time.
    pub time: f64,
    /// The end time, or `None` in a steady solve.
    pub end: Option<f64>,
    /// The length of the last step.
    pub dt: f64,
    /// The kinetic energy.
    pub energy: f64,
    /// The largest speed.
    pub max_speed: f64,
    /// The Krylov iterations of the last step.
    pub iterations: usize,
    /// In a steady solve, the relative change of the velocity in the last iteration.
    pub change: Option<f64>,
    pub(super) mesh: &'a Mesh,
    pub(super) scheme: &'a mut dyn Scheme,
}

impl Progress<'_> {
    /// This rank's part of the fields that a snapshot holds. All ranks must call it at the same step.
    pub fn fields(&mut self) -> Result<Vec<Array>> {
        self.scheme.fields()
    }

    /// The coordinates of this rank's items of a field, in the order of its values. For cells, their centres.
    pub fn positions(&self, location: Location) -> Vec<[f64; 3]> {
        positions(self.mesh, location, self.scheme.traits().order)
    }
}
