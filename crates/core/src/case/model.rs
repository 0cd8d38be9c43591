//! A validated case: every default filled in, every number in range.

use std::path::PathBuf;

use super::{Expr, Formula};
use crate::{Error, Result};

/// One simulation, as a case file and the `--set` options describe it.
#[derive(Clone, Debug)]
pub struct Case {
    /// The file or built-in name, for messages.
    pub origin: String,
    pub mesh: MeshSpec,
    pub flow: Flow,
    pub scalars: Vec<Scalar>,
    /// In the order of the file.
    pub boundaries: Vec<Boundary>,
    pub scheme: SchemeSpec,
    pub quadrature: Quadrature,
    pub time: Time,
    pub solver: Solver,
    pub exact: Exact,
    pub monitor: Monitor,
    pub average: Option<Average>,
    pub output: Output,
    /// Whether a program steps it, and so may ask for any force.
    pub is_coupled: bool,
    /// A hash of the rows of each of `[tables]`, by its key.
    pub table_hashes: Vec<(String, u64)>,
    /// What the user should hear once, such as a key of another scheme.
    pub warnings: Vec<String>,
    /// The table, the key and the value in TOML of each setting in force.
    pub record: Vec<[String; 3]>,
    pub periodic_place: String,
}

impl Case {
    /// Gives the force and every boundary that takes a value an expression, which a closure can then replace.
    pub fn couple(&mut self, dim: usize) {
        self.is_coupled = true;
        self.flow.force.get_or_insert_with(|| vec![Expr::zero(format!("{}: flow.force", self.origin)); dim]);
        for boundary in &mut self.boundaries {
            let zero = Expr::zero(format!("{}.value", boundary.group.place));
            match boundary.kind {
                BoundaryKind::Pressure => drop(boundary.pressure.get_or_insert(zero)),
                BoundaryKind::Traction | BoundaryKind::Outflow => drop(boundary.value.get_or_insert(vec![zero; dim])),
                BoundaryKind::Wall | BoundaryKind::Velocity | BoundaryKind::Slip => (),
            }
        }
    }

    /// Checks vectors, probes and periodic axes against the dimension of the mesh.
    pub fn check_dimension(&self, dim: usize) -> Result<()> {
        let values = self.boundaries.iter().map(|boundary| &boundary.value);
        let initial = if self.flow.initial_from.is_some() { &None } else { &self.flow.initial };
        let fields = [initial, &self.flow.force, &self.exact.velocity].into_iter().chain(values).flatten();
        let fields =
            fields.chain(&self.flow.bulk_velocity).chain(self.scalars.iter().flat_map(|scalar| &scalar.buoyancy));
        let probes = self.monitor.points().map(|point| (point.place.as_str(), point.value.len()));
        let mut lengths = fields.map(|field| (field[0].place(), field.len())).chain(probes);
        if let Some((place, length)) = lengths.find(|&(_, length)| length != dim) {
            return Err(Error::input(place, format!("has {length} components, but the mesh is {dim}D")));
        }
        if dim == 2 && self.mesh.periodic[2] {
            return Err(Error::input(&self.periodic_place, "lists z, but the mesh is 2D"));
        }
        match &self.exact.vorticity {
            Some(scalar) if dim == 3 => Err(Error::input(scalar.place(), "is for 2D flows, but the mesh is 3D")),
            _ => Ok(()),
        }
    }

    pub fn needs_forces(&self) -> bool {
        let Monitor { forces, torques, surfaces, .. } = &self.monitor;
        self.is_coupled || !forces.is_empty() || !torques.is_empty() || !surfaces.is_empty()
    }

    /// Whether anything can put energy into the flow, or carry it out.
    pub fn is_driven(&self) -> bool {
        self.flow.is_forced() || self.boundaries.iter().any(|b| !b.kind.is_wall())
    }

    pub fn scalar_names(&self) -> impl Iterator<Item = &str> {
        self.scalars.iter().map(|scalar| scalar.name.as_str())
    }

    /// Whether any data of the scalars change with time.
    pub fn scalars_depend_on_time(&self) -> bool {
        let own =
            self.scalars.iter().flat_map(|s| s.buoyancy.iter().flatten().chain(&s.source).chain([&s.diffusivity]));
        let given = self.boundaries.iter().flat_map(|boundary| &boundary.scalars).filter_map(ScalarCondition::data);
        own.chain(given).any(Expr::depends_on_time)
    }

    pub fn has_tables(&self) -> bool {
        self.record.iter().any(|[table, ..]| table == "tables")
    }
}

/// A value, and where the user wrote it (`file:line: key`), for faults that show only with the mesh.
#[derive(Clone, Debug)]
pub struct Placed<T> {
    pub value: T,
    pub place: String,
}

#[derive(Clone, Debug)]
pub struct MeshSpec {
    pub source: MeshSource,
    /// The case file's own `mesh.file`, if `--set` has replaced it.
    pub replaced_file: Option<PathBuf>,
    pub periodic: [bool; 3],
    pub refine: u32,
    /// `None` keeps the curves of a high-order mesh, unless one is tangled.
    pub curved: Option<bool>,
    /// Where a box's points go, as a function of their place in it.
    pub map: Option<VectorExpr>,
    /// Where the mesh's size or file is given.
    pub place: String,
}

#[derive(Clone, Debug)]
pub enum MeshSource {
    Box(BoxSpec),
    /// A Gmsh or partition file.
    File(PathBuf),
    /// `builtin:NAME`, with the file's bytes.
    Builtin(String, &'static [u8]),
}

/// In 2D, the third entries are `n = 1`, `min = max = 0`.
#[derive(Clone, Debug)]
pub struct BoxSpec {
    pub cell: CellKind,
    pub pattern: Pattern,
    pub seed: u64,
    pub n: [u64; 3],
    pub min: [f64; 3],
    pub max: [f64; 3],
}

/// The discriminants are stored in partition files.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum CellKind {
    Triangle = 0,
    Quad = 1,
    Tet = 2,
    Hex = 3,
}

impl CellKind {
    pub const ALL: [Self; 4] = [Self::Triangle, Self::Quad, Self::Tet, Self::Hex];

    pub fn dim(self) -> usize {
        if matches!(self, Self::Triangle | Self::Quad) { 2 } else { 3 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pattern {
    Uniform,
    UnionJack,
    Delaunay,
}

/// One expression per axis. `Case::check_dimension` compares the length with the mesh.
pub type VectorExpr = Vec<Expr>;

#[derive(Clone, Debug)]
pub struct Flow {
    /// Of `t` alone.
    pub viscosity: Expr,
    /// `None` is a fluid at rest.
    pub initial: Option<VectorExpr>,
    pub initial_vorticity: Option<Expr>,
    /// Another run, whose velocity takes the place of `initial` while a scheme is set up.
    pub initial_from: Option<Placed<PathBuf>>,
    pub projection: Mass,
    pub force: Option<VectorExpr>,
    /// Of `t` alone.
    pub bulk_velocity: Option<VectorExpr>,
    pub advection: bool,
    /// Whether some scalar adds to the force.
    pub is_buoyant: bool,
}

/// A transported scalar.
#[derive(Clone, Debug)]
pub struct Scalar {
    pub name: String,
    /// That of its table.
    pub place: String,
    /// Of `t` alone.
    pub diffusivity: Expr,
    pub initial: Expr,
    pub source: Option<Expr>,
    /// The force for each unit of the scalar.
    pub buoyancy: Option<VectorExpr>,
    pub is_bounded: bool,
    pub exact: Option<Expr>,
}

/// What a boundary gives of a scalar.
#[derive(Clone, Debug)]
pub enum ScalarCondition {
    Value(Expr),
    /// The diffusive inflow per area.
    Flux(Expr),
    Insulated,
}

impl ScalarCondition {
    pub fn value(&self) -> Option<&Expr> {
        if let Self::Value(value) = self { Some(value) } else { None }
    }

    pub fn flux(&self) -> Option<&Expr> {
        if let Self::Flux(flux) = self { Some(flux) } else { None }
    }

    pub fn data(&self) -> Option<&Expr> {
        if let Self::Value(data) | Self::Flux(data) = self { Some(data) } else { None }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mass {
    Lumped,
    Consistent,
}

#[derive(Clone, Debug)]
pub struct Boundary {
    /// A group's name or number, or `rest`.
    pub group: Placed<String>,
    pub kind: BoundaryKind,
    /// The velocity or the traction. `None` is zero, or leaves the velocity to `inflow`.
    pub value: Option<VectorExpr>,
    /// The value of a `pressure` boundary. `None` is zero.
    pub pressure: Option<Expr>,
    pub inflow: Option<Inflow>,
    /// For each of `Case::scalars`.
    pub scalars: Vec<ScalarCondition>,
}

impl Boundary {
    pub fn depends_on_time(&self) -> bool {
        let rate = self.inflow.iter().map(|inflow| &inflow.flow_rate);
        self.value.iter().flatten().chain(&self.pressure).chain(rate).any(Expr::depends_on_time)
    }
}

/// The flow that a velocity boundary must deliver.
#[derive(Clone, Debug)]
pub struct Inflow {
    /// Inwards, and of `t` alone.
    pub flow_rate: Expr,
    pub profile: Profile,
}

/// The shape of the velocity that a flow rate scales.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Profile {
    /// The boundary's `value`.
    Given,
    Uniform,
    /// That of a long straight duct with the inlet's section.
    Developed,
}

/// In order of precedence: at a node on two boundaries the lesser kind wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum BoundaryKind {
    Wall,
    Velocity,
    Slip,
    Pressure,
    Traction,
    Outflow,
}

impl BoundaryKind {
    /// Whether the condition is on the stress, and so fixes the level of the pressure.
    pub fn is_open(self) -> bool {
        matches!(self, Self::Pressure | Self::Traction | Self::Outflow)
    }

    /// Whether no fluid can cross it.
    pub fn is_wall(self) -> bool {
        matches!(self, Self::Wall | Self::Slip)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quadrature {
    Accurate,
    Low,
}

#[derive(Clone, Debug)]
pub enum SchemeSpec {
    Afc(Afc),
    Galerkin { mass: Mass },
    Hybrid(Hybrid),
    Vorticity(Vorticity),
}

impl SchemeSpec {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Afc(_) => "afc",
            Self::Galerkin { .. } => "galerkin",
            Self::Hybrid(_) => "hybrid",
            Self::Vorticity(_) => "vorticity",
        }
    }
}

/// Here and in the other schemes, `None` is `"auto"`: a value that the scheme derives from the mesh and the flow.
#[derive(Clone, Debug)]
pub struct Afc {
    pub mass: Mass,
    pub pressure_stabilization: PressureStabilization,
    pub diffusion: Diffusion,
    pub reference_speed: Option<f64>,
    pub nodal_integration: Option<Placed<bool>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum PressureStabilization {
    Projected,
    BeckerHansbo { omega: Option<f64> },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Diffusion {
    None,
    Upwind,
    Limited,
}

#[derive(Clone, Debug)]
pub struct Hybrid {
    pub order: usize,
    pub facet_order: usize,
    pub pressure_order: usize,
    pub facet_pressure_order: usize,
    pub continuous_facets: bool,
    pub alpha: Option<f64>,
    pub beta: f64,
    pub chi: f64,
}

#[derive(Clone, Debug)]
pub struct Vorticity {
    /// Of the streamfunction.
    pub order: usize,
    pub mass: Mass,
    pub stabilization: Stabilization,
    pub gamma: Option<f64>,
    pub gamma1: Option<f64>,
    pub gamma2: Option<f64>,
    pub reference_speed: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stabilization {
    None,
    Streamline,
    Crosswind,
    Viscosity,
    Monotone,
    ShockCapturing,
}

#[derive(Clone, Debug)]
pub struct Time {
    pub mode: TimeMode,
    /// `None` leaves the choice to the boundaries of the mesh.
    pub method: Option<TimeMethod>,
    pub theta: f64,
    pub euler_steps: u64,
    pub convection: Convection,
    pub until_steady: Option<f64>,
}

impl Time {
    pub fn is_steady(&self) -> bool {
        matches!(self.mode, TimeMode::Steady { .. })
    }

    pub fn end(&self) -> Option<f64> {
        match self.mode {
            TimeMode::Fixed { end, .. } | TimeMode::Adaptive { end, .. } => Some(end),
            TimeMode::Steady { .. } => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TimeMethod {
    Theta,
    Bdf2,
    Bdf3,
}

#[derive(Clone, Debug)]
pub enum TimeMode {
    /// `dt` is of `h` alone.
    Fixed {
        dt: Expr,
        end: f64,
    },
    /// `max_dt` is `time.dt`, where it is given beside `time.cfl`.
    Adaptive {
        cfl: f64,
        max_dt: Option<Expr>,
        end: f64,
    },
    Steady {
        tolerance: f64,
        max_steps: u64,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Convection {
    Extrapolated,
    Lagged,
}

#[derive(Clone, Debug)]
pub struct Solver {
    pub kind: SolverKind,
    pub fourier: bool,
    pub rtol: f64,
    /// Whether `rtol` is only the least tolerance, which a time step may relax to a share of its own error.
    pub is_rtol_auto: bool,
    pub max_iterations: usize,
    /// Whether an iteration that converges steadily may go on beyond `max_iterations`.
    pub is_limit_auto: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SolverKind {
    Auto,
    FieldSplit,
    Direct,
}

#[derive(Clone, Debug, Default)]
pub struct Exact {
    pub velocity: Option<VectorExpr>,
    pub pressure: Option<Expr>,
    pub vorticity: Option<Expr>,
}

#[derive(Clone, Debug, Default)]
pub struct Monitor {
    /// Boundary groups.
    pub forces: Vec<Placed<String>>,
    pub flow_rates: Vec<Placed<String>>,
    pub fluxes: Vec<Placed<String>>,
    pub probes: Vec<(String, Placed<Vec<f64>>)>,
    /// Boundary groups on which to find where the wall shear changes sign.
    pub separation: Vec<Placed<String>>,
    pub surfaces: Vec<Placed<String>>,
    /// A boundary group, and the point that its torque is about.
    pub torques: Vec<(String, Placed<Vec<f64>>)>,
    pub integrals: Vec<(String, Formula)>,
    pub derived: Vec<(String, Formula)>,
    pub lines: Vec<(String, Line)>,
    pub radial: Vec<(String, Radial)>,
}

impl Monitor {
    /// All that must have a coordinate per axis.
    pub fn points(&self) -> impl Iterator<Item = &Placed<Vec<f64>>> {
        let ends = self.lines.iter().flat_map(|(_, line)| [&line.from, &line.to]);
        let centers = self.radial.iter().map(|(_, radial)| &radial.center);
        self.probes.iter().chain(&self.torques).map(|(_, point)| point).chain(ends).chain(centers)
    }
}

#[derive(Clone, Debug)]
pub struct Line {
    pub from: Placed<Vec<f64>>,
    pub to: Placed<Vec<f64>>,
    pub points: usize,
    pub place: String,
}

/// `points` circles about an axis, with radii from 0 to `radius`.
#[derive(Clone, Debug)]
pub struct Radial {
    pub center: Placed<Vec<f64>>,
    pub axis: [f64; 3],
    pub radius: f64,
    pub points: usize,
    pub place: String,
}

#[derive(Clone, Debug)]
pub struct Average {
    pub start: Placed<f64>,
    /// For each axis, whether the profile is a mean along it.
    pub over: Placed<[bool; 3]>,
}

#[derive(Clone, Debug)]
pub struct Output {
    /// Simulated time between snapshots. `None` is the first and the last only.
    pub every: Option<f64>,
    pub checkpoint_minutes: f64,
    pub checkpoint_steps: Option<u64>,
}
