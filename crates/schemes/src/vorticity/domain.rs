//! Which cases the scheme can run, and the parameters of its stabilisations.

use crate::case::{BoundaryKind, Case, CellKind, Stabilization, Vorticity};
use crate::fem::CellMap;
use crate::mesh::Mesh;
use crate::mesh::vector::{dot, norm};
use crate::physics::ProblemData;
use crate::{Error, Result};

/// With this gamma, (7.1) outweighs the convection by any velocity up to U0: |c_ij| <= sum_K |u| h_K / 6.
const MONOTONE_GAMMA: f64 = 1.0 / 6.0;

/// The factor of each of Burman's stabilising terms; zero for one that is off.
#[derive(Clone, Copy, Debug, Default)]
pub struct Factors {
    /// (6.2)
    pub streamline: f64,
    /// (6.6)
    pub artificial_viscosity: f64,
    /// The second term of (6.7).
    pub crosswind: f64,
    /// (7.1), which for shock capturing is the most that it may add.
    pub monotone: f64,
    /// (7.5)
    pub shock: f64,
}

impl Factors {
    pub fn new(spec: &Vorticity) -> Self {
        let (gamma, off) = (|default: f64| spec.gamma.unwrap_or(default), Self::default());
        match spec.stabilization {
            Stabilization::None => off,
            Stabilization::Streamline => Self { streamline: gamma(0.05), ..off },
            Stabilization::Crosswind => Self { streamline: gamma(0.0), crosswind: spec.gamma1.unwrap_or(0.01), ..off },
            Stabilization::Viscosity => Self { artificial_viscosity: gamma(0.02), ..off },
            Stabilization::Monotone => Self { monotone: gamma(0.05), ..off },
            Stabilization::ShockCapturing => {
                Self { streamline: gamma(0.01), shock: spec.gamma2.unwrap_or(0.01), monotone: MONOTONE_GAMMA, ..off }
            }
        }
    }
}

pub fn is_monotone(spec: &Vorticity) -> bool {
    matches!(spec.stabilization, Stabilization::Monotone | Stabilization::ShockCapturing)
}

fn refusal(place: &str, what: &str, instead: &str) -> Result<()> {
    Err(Error::input(place, format!("the `vorticity` scheme {what}; use scheme.name = {instead}")))
}

const AFC: &str = "\"afc\"";
const EITHER: &str = "\"afc\" or \"hybrid\"";

/// Refuses what the scheme cannot run, and warns of settings that it has no use for. Collective.
pub fn check(case: &Case, spec: &Vorticity, mesh: &Mesh) -> Result<()> {
    let key = |name: &str| format!("{}: {name}", case.origin);
    let other_cells = mesh.comm.any(mesh.geometry.cells.iter().any(|cell| cell.kind() != CellKind::Triangle));
    if mesh.dim == 3 {
        return refusal(&key("mesh"), "is for 2D flows, but the mesh is 3D", AFC);
    } else if other_cells {
        return refusal(&key("mesh"), "needs triangles, but the mesh has quads", AFC);
    }
    if let Some(boundary) =
        ProblemData::new(case, mesh)?.conditions().find(|boundary| boundary.kind != BoundaryKind::Slip)
    {
        let kind = match boundary.kind {
            BoundaryKind::Wall => "a no-slip wall",
            BoundaryKind::Velocity => "a boundary with a given velocity",
            _ => "an open boundary",
        };
        let what = format!("takes only periodic sides and `slip` walls, but this is {kind}");
        return refusal(&boundary.group.place, &what, EITHER);
    }
    if let Some(group) = case.monitor.forces.first() {
        return refusal(&group.place, "has no pressure, so it gives no forces", EITHER);
    } else if let Some(place) = case.monitor.torques.first().map(|torque| &torque.1.place).or(case
        .monitor
        .surfaces
        .first()
        .map(|group| &group.place))
    {
        return refusal(place, "has no pressure, so it gives no loads on walls", EITHER);
    } else if let Some(group) = case.monitor.separation.first() {
        return refusal(&group.place, "has only slip walls, which carry no shear", EITHER);
    } else if case.time.is_steady() {
        return refusal(&key("time.steady"), "has no steady solver", EITHER);
    } else if case.time.theta == 0.0 && !is_monotone(spec) {
        let cause = "must be positive for the `vorticity` scheme: forward Euler is unstable for its convection";
        return Err(Error::input(key("time.theta"), cause));
    }
    check_shape(case, mesh)?;

    use Stabilization::{Crosswind, ShockCapturing};
    let unused = [
        ("scheme.gamma", spec.gamma.is_some() && spec.stabilization == Stabilization::None),
        ("scheme.gamma1", spec.gamma1.is_some() && spec.stabilization != Crosswind),
        ("scheme.gamma2", spec.gamma2.is_some() && spec.stabilization != ShockCapturing),
    ];
    for (name, _) in unused.iter().filter(|(_, unused)| *unused) {
        mesh.comm.warn(format!("{}: ignored, since this scheme.stabilization has no such parameter", key(name)));
    }
    let implicit = [("time.theta", case.time.theta != 0.5), ("time.euler_steps", case.time.euler_steps > 0)];
    for (name, _) in implicit.iter().filter(|(_, set)| *set && is_monotone(spec)) {
        mesh.comm.warn(format!("{}: ignored, since a monotone stabilization steps by Heun's method", key(name)));
    }
    Ok(())
}

/// The vorticity and a constant mean flow must determine the velocity: no holes, and no bends in a channel.
fn check_shape(case: &Case, mesh: &Mesh) -> Result<()> {
    let (geometry, periods) = (&mesh.geometry, &mesh.labels.periods);
    let (mut facets, mut slanted) = (0, 0);
    for (cell, facet, _) in geometry.boundary_facets(geometry.owned_cells) {
        let normal = CellMap::new(geometry, cell).on_facet(facet, [0.5, 0.0, 0.0]).normal;
        facets += 1;
        slanted += u64::from(periods.iter().any(|&p| dot(normal, p).abs() > 1e-8 * norm(normal) * norm(p)));
    }
    let [facets, slanted] = mesh.comm.sum([facets, slanted]);
    // Euler's formula, with 2 E = 3 F + B: V - E + F is 1 for a disc, and 0 for a channel or a torus.
    let characteristic = mesh.vertices.total() as i64 - (mesh.total_cells + facets) as i64 / 2;
    if characteristic < i64::from(periods.is_empty()) {
        refusal(&case.mesh.place, "does not follow the circulation around a hole, and this mesh has one", EITHER)
    } else if slanted > 0 {
        refusal(&case.mesh.place, "needs straight walls along a periodic channel", EITHER)
    } else {
        Ok(())
    }
}
