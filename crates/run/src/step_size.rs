//! How large a run's steps will be for its cells, which decides its solver.

use super::Schedule;
use crate::Result;
use crate::case::{BoundaryKind, Case, eval_vector};
use crate::fem::CellMap;
use crate::mesh::Mesh;
use crate::mesh::vector::{Vector, dot, norm};
use crate::physics::{Driving, ProblemData};
use crate::schemes::StepSize;

/// The cells of each rank that are sampled.
const SAMPLES: usize = 5000;
/// The typical speed as a share of the boundaries' top speed: of a flow that a wall drags, and of one that passes through.
const DRAGGED: f64 = 0.2;
const PASSING: f64 = 0.6;
/// The typical speed of natural convection, as a share of that of free fall.
const CONVECTED: f64 = 0.1;
/// The mean speed of a turbulent flow along walls, over its friction velocity.
const TURBULENT: f64 = 18.0;
/// The skew part of a row over the Courant number, under Crank-Nicolson.
const SKEW: f64 = 0.6;
/// What the worst row gains by a flow across its cells, and by the larger weight of the first steps.
const OBLIQUE: f64 = 2.3;

/// The steps of a run whose speed is only known in part.
pub struct StepSizes {
    /// With the speed that the flow surely has. Only this may refuse a job.
    pub least: StepSize,
    /// With the speed that its pressures, forces and inflows should give it.
    pub likely: StepSize,
}

/// What matters of one cell.
struct Sample {
    /// The initial speed, and that over the cell's length along the flow.
    speed: f64,
    rate: f64,
    diameter: f64,
    height: f64,
}

impl StepSizes {
    /// Collective.
    pub fn new(case: &Case, mesh: &Mesh, schedule: Schedule) -> Result<Self> {
        let Some(end) = schedule.end() else {
            return Ok(Self { least: StepSize::default(), likely: StepSize::default() });
        };
        let (data, samples) = (ProblemData::new(case, mesh)?, sample(case, mesh)?);
        let nu = case.flow.viscosity_at(0.0)?;
        let (driving, from_rest) = (data.driving(0.0)?, case.flow.initial.is_none());
        let dragged = if from_rest { DRAGGED * driving.velocity } else { 0.0 };
        let driving = strongest(&data, driving, end);
        let typical = likely_speed(case, mesh, &data, driving, end)?;
        // A flow's top speed is about twice the typical one, but the thinnest cells may lie where it is slow.
        let speeds = [[dragged, 0.0], [typical, driving.velocity.max(2.0 * typical)]];
        let [least, likely] = speeds.map(|speeds| {
            let dt = match schedule {
                Schedule::Adaptive { cfl, max_dt, .. } => {
                    max_dt.min(cfl / step_size(mesh, &samples, speeds, [1.0, 0.0]).largest_courant)
                }
                Schedule::Fixed { dt, .. } => dt,
                Schedule::Steady { .. } => end,
            };
            step_size(mesh, &samples, speeds, [f64::from(case.flow.advection), nu].map(|factor| factor * dt.min(end)))
        });
        Ok(Self { least, likely })
    }
}

/// The strongest driving at a few times of the run, since many flows are started gently. Collective.
fn strongest(data: &ProblemData, at_start: Driving, end: f64) -> Driving {
    let times = [0.3, 0.6, 1.0].into_iter().filter(|_| data.depends_on_time());
    // A fault in the data is reported when the run reaches it.
    times.filter_map(|share| data.driving(share * end).ok()).fold(at_start, |a, b| Driving {
        velocity: a.velocity.max(b.velocity),
        traction: a.traction.max(b.traction),
        force: a.force.max(b.force),
    })
}

fn sample(case: &Case, mesh: &Mesh) -> Result<Vec<Sample>> {
    let (geometry, instant) = (&mesh.geometry, case.at_time(0.0)?);
    let sample = |cell: usize| {
        let map = CellMap::new(geometry, cell);
        let point = map.at(std::array::from_fn(|k| if k < mesh.dim { 0.25 } else { 0.0 }));
        // A fault in the field is reported where the scheme evaluates it.
        let velocity = map.evaluate(&point, instant, |at| eval_vector(case.flow.initial.as_ref(), at));
        let (velocity, corners) = (velocity.unwrap_or_default(), &map.corners[..map.kind.corner_count()]);
        let furthest = |sign: f64| corners.iter().map(|&x| sign * dot(x, velocity)).fold(f64::MIN, f64::max);
        // A simplex has one more facet than reference coordinates.
        let last: Vector = point.gradient([f64::from(map.kind.is_simplex()); 3]);
        Sample {
            speed: norm(velocity),
            rate: dot(velocity, velocity) / (furthest(1.0) + furthest(-1.0)).max(f64::MIN_POSITIVE),
            diameter: geometry.diameter(cell),
            height: 1.0 / point.inverse[..mesh.dim].iter().map(|&slope| norm(slope)).fold(norm(last), f64::max),
        }
    };
    Ok((0..geometry.owned_cells).step_by((geometry.owned_cells / SAMPLES) | 1).map(sample).collect())
}

/// For a flow that has at least a `typical` and a `top` speed, along the long axis of each cell. `dt` is zero without advection.
/// Collective.
fn step_size(mesh: &Mesh, samples: &[Sample], [typical, top]: [f64; 2], [dt, nu_dt]: [f64; 2]) -> StepSize {
    let sum = |term: &dyn Fn(&Sample) -> f64| mesh.comm.sum([samples.iter().map(term).sum::<f64>()])[0];
    let mean = |term: &dyn Fn(&Sample) -> f64| sum(term) / sum(&|_| 1.0);
    let largest = |term: &dyn Fn(&Sample) -> f64| mesh.comm.max([samples.iter().map(term).fold(0.0, f64::max)])[0];
    let courant = |cell: &Sample, speed: f64| dt * cell.rate.max(speed / cell.diameter);
    let diffusion = |cell: &Sample| nu_dt / cell.height.powi(2);
    let skew = |cell: &Sample, speed: f64| SKEW * courant(cell, speed) / (1.0 + 2.0 * diffusion(cell));
    StepSize {
        courant: mean(&|cell| courant(cell, typical).powi(2)).sqrt(),
        largest_courant: largest(&|cell| dt * cell.speed.max(top) / cell.height),
        diffusion: mean(&diffusion),
        largest_diffusion: largest(&diffusion),
        skew: mean(&|cell| skew(cell, typical).powi(2)).sqrt(),
        largest_skew: largest(&|cell| skew(cell, OBLIQUE * top)),
    }
}

/// The typical speed that the data give the flow by the time `end`. Collective.
fn likely_speed(case: &Case, mesh: &Mesh, data: &ProblemData, driving: Driving, end: f64) -> Result<f64> {
    let (length, nu) = (mesh.size(), case.flow.viscosity_at(0.0)?);
    let passes = !data.is_closed() || case.flow.bulk_velocity.is_some();
    let moved = driving.velocity * if passes { PASSING } else { DRAGGED };
    if case.flow.is_buoyant {
        return Ok(moved.max(CONVECTED * driving.speed(length, nu)));
    }
    // In a closed vessel the pressure may balance all of a force.
    let force = if passes || case.mesh.periodic.contains(&true) { driving.force } else { 0.0 };
    // The traction counts from the middle of the pressures.
    let gradient = 2.0 * driving.traction / length + force;
    if gradient == 0.0 {
        return Ok(moved);
    }
    // The laminar mean speed is G R^2 / (2 nu) in a pipe, and G R^2 / (3 nu) between plates.
    let radius = hydraulic_radius(mesh, data);
    let balanced = (gradient * radius * radius / (2.5 * nu)).min(TURBULENT * (gradient * radius).sqrt());
    Ok(moved.max(balanced.min(gradient * end)))
}

/// The volume over the area of the walls, roughly. Collective.
fn hydraulic_radius(mesh: &Mesh, data: &ProblemData) -> f64 {
    let geometry = &mesh.geometry;
    let share = |map: &CellMap, dim: usize| if map.kind.is_simplex() { [1.0, 0.5, 1.0 / 6.0][dim - 1] } else { 1.0 };
    let stride = (geometry.owned_cells / SAMPLES) | 1;
    let maps = (0..geometry.owned_cells).step_by(stride).map(|cell| CellMap::new(geometry, cell));
    let volume: f64 = maps.map(|map| stride as f64 * share(&map, mesh.dim) * map.at([0.0; 3]).volume).sum();
    let facets = geometry.boundary_facets(geometry.owned_cells);
    let areas =
        facets.filter(|&(.., patch)| data.condition(patch).kind == BoundaryKind::Wall).map(|(cell, facet, _)| {
            let map = CellMap::new(geometry, cell);
            share(&map, mesh.dim - 1) * norm(map.on_facet(facet, [0.0; 3]).normal)
        });
    let [volume, area] = mesh.comm.sum([volume, areas.sum()]);
    volume / area
}
