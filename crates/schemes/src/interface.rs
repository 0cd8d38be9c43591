//! What the time loop, the monitors and the output ask of a scheme.

use std::collections::BTreeMap;

use super::{MassFlux, ScalarField};
use crate::Result;
use crate::case::Case;
use crate::fem::{Mapped, PointLocation};
pub use crate::linear::Effort;
use crate::mesh::Mesh;
use crate::mesh::vector::Vector;
use crate::physics::{History, Step};

/// Totals of the current state, the same on all ranks.
#[derive(Clone, Debug, Default)]
pub struct Measures {
    /// Half the square of the velocity, in the scheme's own mass norm.
    pub energy: f64,
    /// Half the square of the L2 norm of the vorticity.
    pub enstrophy: f64,
    /// The L2 norm of the divergence.
    pub divergence: f64,
    pub momentum: Vector,
    pub max_speed: f64,
    /// The largest speed over the local resolution: dt times this is the CFL number.
    pub crossing_rate: f64,
    /// The rates at which viscosity and the pressure stabilisation took energy in the last solve.
    pub viscous_dissipation: f64,
    pub stabilization_dissipation: f64,
    /// The squared norm of the velocity's change in the last time step.
    pub change_square: f64,
    /// The uniform force that has held the bulk velocity in the last solve.
    pub bulk_force: Vector,
    /// Whether a step has failed after part of it was taken, so that the state is not worth saving.
    pub is_torn: bool,
    /// The scheme's own history columns, the same ones at every step from step 0. The summary gets their last
    /// values, where a dot in a name makes a nested object.
    pub extra: Vec<(&'static str, f64)>,
}

/// The solution at a point.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sample {
    pub velocity: Vector,
    /// `gradient[i][j]` is the derivative of component i along axis j.
    pub gradient: [Vector; 3],
    /// Zero for a scheme without one.
    pub pressure: f64,
    /// In 2D, only the third component.
    pub vorticity: Vector,
}

/// The curl of a field with the given gradient.
pub fn curl(g: &[Vector; 3]) -> Vector {
    [g[2][1] - g[1][2], g[0][2] - g[2][0], g[1][0] - g[0][1]]
}

/// The Q-criterion: half the difference of the squared rates of rotation and of strain.
pub fn q_criterion(g: &[Vector; 3]) -> f64 {
    -0.5 * (0..3).flat_map(|i| (0..3).map(move |j| g[i][j] * g[j][i])).sum::<f64>()
}

/// The current solution, which threads may share.
pub trait Solution: Sync {
    /// The values at the reference point `xi` of a local cell.
    fn sample(&self, cell: usize, xi: Vector) -> Sample;

    /// The same, for a caller that has mapped the point already.
    fn sample_mapped(&self, cell: usize, point: &Mapped) -> Sample {
        self.sample(cell, point.xi)
    }

    /// Its velocity and pressure alone.
    fn values(&self, cell: usize, xi: Vector) -> [f64; 4] {
        let Sample { velocity: [u, v, w], pressure, .. } = self.sample(cell, xi);
        [u, v, w, pressure]
    }

    /// The sample with the best pressure that the scheme has there, which at a wall may not be the cell's.
    fn probe(&self, cell: usize, xi: Vector) -> Sample {
        self.sample(cell, xi)
    }

    /// This rank's share of the velocity, the pressure and the vorticity at a point.
    fn share_at(&self, location: &PointLocation) -> [f64; PROBE_WIDTH] {
        let mut sums = [0.0; PROBE_WIDTH];
        for &(cell, xi, share) in &location.0 {
            let sample = self.probe(cell, xi);
            let values = sample.velocity.into_iter().chain([sample.pressure]).chain(sample.vorticity);
            sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += share * value);
        }
        sums
    }
}

pub const PROBE_WIDTH: usize = 7;

/// This rank's share of the `PROBE_WIDTH` values of the flow at a point, and after them of each scalar.
pub fn shares_at<'a>(
    mesh: &'a Mesh,
    scheme: &'a dyn Scheme,
    location: &'a PointLocation,
) -> impl Iterator<Item = f64> + 'a {
    let scalars = scheme.scalars().iter().map(|scalar| scalar.share_at(&mesh.geometry, location));
    scheme.solution().share_at(location).into_iter().chain(scalars)
}

/// The items that an array has values for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Location {
    /// The vertices, of which paired periodic sides have one copy.
    Vertices,
    /// The cells.
    Cells,
    /// Equally spaced nodes of the scheme's order in each cell (`fem::lattice`), for discontinuous fields.
    CellNodes,
}

/// `width` consecutive values for each owned item.
#[derive(Clone, Debug)]
pub struct Array {
    /// Such as `velocity`.
    pub name: String,
    /// The items.
    pub location: Location,
    /// The components: a vector field has three, also in 2D.
    pub width: usize,
    /// Item by item.
    pub values: Vec<f64>,
}

/// All that a scheme remembers between steps. Its arrays are at vertices or cells, so any partition can read them.
#[derive(Clone, Debug, Default)]
pub struct State {
    /// The same on all ranks.
    pub scalars: BTreeMap<String, f64>,
    pub arrays: Vec<Array>,
}

/// A checkpoint to go on from.
#[derive(Clone, Debug)]
pub struct Restart {
    /// The steps or iterations that have led to the state.
    pub step: u64,
    pub time: f64,
    pub state: State,
    /// The file, for messages.
    pub origin: String,
}

/// What does not change during a run.
#[derive(Clone, Copy, Debug)]
pub struct Traits {
    /// The globally coupled unknowns.
    pub unknowns: u64,
    /// The polynomial order of the solution in a cell.
    pub order: usize,
    /// Whether the point fields are at `Location::CellNodes` and not at the vertices.
    pub discontinuous: bool,
    pub has_pressure: bool,
    /// Whether the energy is a sum over the vertices, and not the integral of the squared velocity.
    pub has_lumped_energy: bool,
    /// How far the pressure lags behind the velocity, in steps: 0 if it is compared at the same time.
    pub pressure_lag: f64,
}

/// Takes a local point of the mesh, and a share of the force at it.
pub type AddLoad<'a> = &'a mut dyn FnMut(usize, Vector);

/// A discretisation of the flow. All methods but `traits`, the `measures`, `solution` and `scalars` are collective, and
/// their errors are agreed. After an error in `advance`, the state is still that of the last good step, unless it `is_torn`.
pub trait Scheme {
    fn traits(&self) -> Traits;

    fn advance(&mut self, step: Step) -> Result<Effort>;

    /// One linear solve towards the steady state. Returns the relative change of the velocity.
    fn iterate(&mut self) -> Result<(f64, Effort)>;

    fn measures(&self) -> &Measures;

    fn measures_mut(&mut self) -> &mut Measures;

    fn solution(&self) -> &dyn Solution;

    /// The transported scalars, in the order of the case.
    fn scalars(&self) -> &[ScalarField] {
        &[]
    }

    /// Sets the mass flux of the present state, as the scheme's continuity equation has it.
    fn mass_flux(&mut self, flux: &mut MassFlux);

    /// Sets the force at the local vertices that the next solves add to the case's own.
    fn set_buoyancy(&mut self, force: &[Vector]);

    /// Shows the state of a steady iteration in parts, which the caller may replace by a mean of earlier ones.
    fn visit_state(&mut self, _visit: &mut dyn FnMut(&mut [f64])) {}

    /// The force of the fluid on the flagged boundary patches, from the residual of the last solve.
    fn force(&mut self, patches: &[bool]) -> Result<Vector>;

    /// Gives this rank's shares of that force, as its integrals against the linear function of each point. They are those
    /// of the true, symmetric stress. It returns `false`, and gives none, if it has no residual.
    fn wall_loads(&self, _patches: &[bool], _add: AddLoad) -> Result<bool> {
        Ok(false)
    }

    /// This rank's share of the moment that those loads have beyond acting at the points, which a curved wall gives them.
    fn wall_couple(&self, _patches: &[bool]) -> Vector {
        [0.0; 3]
    }

    /// The flow out through the flagged boundary patches, by the flux that the scheme conserves.
    fn flow_rate(&self, patches: &[bool]) -> f64;

    /// The fields of a snapshot, the same ones every time. Vectors have three components.
    fn fields(&mut self) -> Result<Vec<Array>>;

    /// Sets `values` to the velocity and the pressure at this rank's points of a snapshot. Not collective.
    fn point_values(&self, values: &mut Vec<[f64; 4]>);

    /// Results for the summary that are too costly for every step, at the time that the run has reached.
    fn finals(&mut self, _time: f64) -> Result<Vec<(&'static str, f64)>> {
        Ok(Vec::new())
    }

    fn save(&self) -> State;
}

impl Restart {
    fn lacks(&self, name: &str) -> crate::Error {
        crate::Error::input(&self.origin, format!("the checkpoint has no `{name}` that fits this scheme"))
    }

    pub(super) fn scalar(&self, name: &str) -> Result<f64> {
        self.state.scalars.get(name).copied().ok_or_else(|| self.lacks(name))
    }

    pub(super) fn history(&self, case: &Case) -> Result<History> {
        History::resume(case, &self.state.scalars).ok_or_else(|| self.lacks("last_dt"))
    }

    pub(super) fn array(&self, name: &str, width: usize) -> Result<&[f64]> {
        let array = self.state.arrays.iter().find(|array| array.name == name && array.width == width);
        array.map(|array| array.values.as_slice()).ok_or_else(|| self.lacks(name))
    }
}
