//! The boundary conditions and the body force of a case on its mesh.

use std::cell::Cell;

use super::developed::DevelopedProfiles;
use crate::case::{At, Boundary, BoundaryKind, Case, Profile, VectorExpr, eval_vector};
use crate::fem::{CellMap, FacetPoint, Rules};
use crate::mesh::vector::{Vector, add_scaled, dot, norm};
use crate::mesh::{Mesh, Point};
use crate::petsc::Petsc;
use crate::{Error, Result};

pub(super) fn depends_on_time(field: Option<&VectorExpr>) -> bool {
    field.is_some_and(|field| field.iter().any(|component| component.depends_on_time()))
}

/// A vector field at one of the mesh's points.
pub fn at_point(field: Option<&VectorExpr>, point: &Point, time: At) -> Result<Vector> {
    eval_vector(field, &At { x: point.x, vertices: &[(point.vertex, 1.0)], ..time })
}

pub struct ProblemData<'a> {
    pub case: &'a Case,
    pub(super) mesh: &'a Mesh,
    /// For each patch, its table in `case.boundaries`.
    tables: Vec<usize>,
    /// The (cell, facet, patch) of the owned boundary facets.
    pub(super) facets: Vec<(usize, usize, usize)>,
    fine_rules: Rules,
    coarse_rules: Rules,
    developed: DevelopedProfiles,
    has_been_refreshed: bool,
    /// The size of the force on this rank, once it is known, if it does not depend on time.
    pub(super) constant_force: Cell<Option<f64>>,
    /// The same for the scalars' buoyancy, on all ranks.
    pub(super) constant_buoyancy: Cell<Option<f64>>,
}

/// The data that a scheme must evaluate afresh for a step.
pub struct Refresh<'a> {
    /// The time of the force, the tractions and the viscosity.
    pub middle: At<'static>,
    /// The time of the velocities on the boundary.
    pub end: At<'static>,
    pub force: Option<&'a VectorExpr>,
    /// If the boundary values are due, the `pressure_level` to take from the tractions.
    pub boundaries: Option<f64>,
    /// Whether anything has changed, the viscosity included.
    pub is_new: bool,
}

/// What the `value` of a velocity table gives on this rank's facets.
#[derive(Clone, Copy, Default)]
pub(super) struct GivenFlow {
    pub area: f64,
    /// The net flow out of the domain.
    pub outflow: f64,
    /// The flow where it enters, and the integral of the speed.
    pub inflow: f64,
    pub gross: f64,
    /// How far that may be off, for straight facets on a curved boundary and for the quadrature of rough data.
    pub uncertainty: f64,
}

impl<'a> ProblemData<'a> {
    pub fn new(case: &'a Case, mesh: &'a Mesh) -> Result<Self> {
        Ok(Self {
            case,
            mesh,
            tables: mesh.labels.conditions(&case.boundaries, &case.origin)?,
            facets: mesh.geometry.boundary_facets(mesh.geometry.owned_cells).collect(),
            fine_rules: Rules::facets(7),
            coarse_rules: Rules::facets(3),
            developed: DevelopedProfiles::default(),
            has_been_refreshed: false,
            constant_force: Cell::new(None),
            constant_buoyancy: Cell::new(None),
        })
    }

    /// The data for a scheme, whose developed inlet profiles are polynomials of its `order`. Collective.
    pub fn with_profiles(petsc: Petsc, case: &'a Case, mesh: &'a Mesh, order: usize) -> Result<Self> {
        let mut data = Self::new(case, mesh)?;
        data.developed = DevelopedProfiles::solve(petsc, mesh, &case.boundaries, &data.tables, order)?;
        Ok(data)
    }

    /// The index in `case.boundaries` of a patch's condition.
    pub fn table(&self, patch: usize) -> usize {
        self.tables[patch]
    }

    /// For each patch, whether it has the condition of this index.
    pub fn patches_of(&self, table: usize) -> Vec<bool> {
        self.tables.iter().map(|&own| own == table).collect()
    }

    pub fn condition(&self, patch: usize) -> &'a Boundary {
        &self.case.boundaries[self.tables[patch]]
    }

    /// The condition of every patch.
    pub fn conditions(&self) -> impl Iterator<Item = &'a Boundary> + '_ {
        (0..self.tables.len()).map(|patch| self.condition(patch))
    }

    /// The velocity tables that hold on some patch, in the order of the file.
    pub(super) fn velocity_tables(&self) -> impl DoubleEndedIterator<Item = (usize, &'a Boundary)> + '_ {
        let tables = self.case.boundaries.iter().enumerate();
        tables.filter(|(table, boundary)| boundary.kind == BoundaryKind::Velocity && self.tables.contains(table))
    }

    /// Whether nothing fixes the level of the pressure.
    pub fn is_closed(&self) -> bool {
        !self.conditions().any(|boundary| boundary.kind.is_open())
    }

    /// Whether the fluid sticks to some boundary.
    pub fn has_friction(&self) -> bool {
        self.conditions().any(|boundary| boundary.kind < BoundaryKind::Slip)
    }

    fn boundaries_depend_on_time(&self) -> bool {
        self.conditions().any(Boundary::depends_on_time)
    }

    pub fn depends_on_time(&self) -> bool {
        let flow = &self.case.flow;
        let fields = [&flow.force, &flow.bulk_velocity].map(Option::as_ref);
        self.boundaries_depend_on_time() || fields.into_iter().any(depends_on_time) || flow.viscosity.depends_on_time()
    }

    /// Tells what is due for a step: all at the first call, and later what depends on time. Collective.
    pub fn refresh(&mut self, middle: f64, end: f64) -> Result<Refresh<'a>> {
        let is_first = !std::mem::replace(&mut self.has_been_refreshed, true);
        let mut boundaries = None;
        if is_first || self.boundaries_depend_on_time() {
            self.check_balance(end)?;
            boundaries = Some(self.pressure_level(middle)?);
        }
        Ok(Refresh {
            middle: self.case.at_time(middle)?,
            end: self.case.at_time(end)?,
            force: self.case.flow.force.as_ref().filter(|force| is_first || depends_on_time(Some(force))),
            boundaries,
            is_new: is_first || self.depends_on_time(),
        })
    }

    /// The velocity that a patch gives at the point `on` of a local cell, before any flow rate scales it.
    pub fn velocity(&self, patch: usize, cell: usize, on: &FacetPoint, at: &At) -> Result<Vector> {
        let condition = self.condition(patch);
        let inwards = |speed: f64| Ok(on.normal.map(|n| -speed * n / norm(on.normal)));
        match condition.inflow.as_ref().map(|inflow| inflow.profile) {
            None | Some(Profile::Given) => eval_vector(condition.value.as_ref(), at),
            Some(Profile::Uniform) => inwards(1.0),
            Some(Profile::Developed) => inwards(self.developed.speed(self.mesh, self.table(patch), cell, on.xi)),
        }
    }

    /// The traction that an open patch gives where its outward normal is `normal`, less that of the pressure `level`.
    pub fn traction(&self, patch: usize, normal: Vector, level: f64, at: &At) -> Result<Vector> {
        let condition = self.condition(patch);
        let pressure = condition.pressure.as_ref().map_or(Ok(0.0), |pressure| pressure.eval(at))?;
        Ok(add_scaled(eval_vector(condition.value.as_ref(), at)?, level - pressure, normal.map(|n| n / norm(normal))))
    }

    /// Calls `visit` with the patch, the facet's normal and the place of each corner of this rank's facets of the
    /// chosen kinds.
    pub(super) fn visit_corners(
        &self,
        is_chosen: impl Fn(BoundaryKind) -> bool,
        mut visit: impl FnMut(usize, Vector, At) -> Result<()>,
    ) -> Result<()> {
        let geometry = &self.mesh.geometry;
        for &(cell, facet, patch) in self.facets.iter().filter(|facet| is_chosen(self.condition(facet.2).kind)) {
            let normal = CellMap::new(geometry, cell).on_facet(facet, [0.0; 3]).normal;
            let cell = &geometry.cells[cell];
            for &corner in cell.kind().facets()[facet] {
                let point = &geometry.points[cell.corners[corner] as usize];
                visit(patch, normal, At { x: point.x, vertices: &[(point.vertex, 1.0)], ..At::default() })?;
            }
        }
        Ok(())
    }

    /// The middle of the range of pressures that the open boundaries give at time `t`, or 0 without any. The schemes
    /// solve for the excess over it, so that an atmospheric level costs no digits. Collective.
    pub fn pressure_level(&self, t: f64) -> Result<f64> {
        if self.is_closed() {
            return Ok(0.0);
        }
        let nu = self.case.flow.viscosity_at(t)?;
        let (mut lowest, mut highest) = (f64::INFINITY, f64::NEG_INFINITY);
        self.mesh.comm.agree(self.visit_corners(BoundaryKind::is_open, |patch, normal, at| {
            let at = At { t, nu, ..at };
            let pressure = match &self.condition(patch).pressure {
                Some(pressure) => pressure.eval(&at)?,
                None => -dot(self.traction(patch, normal, 0.0, &at)?, normal.map(|n| n / norm(normal))),
            };
            (lowest, highest) = (lowest.min(pressure), highest.max(pressure));
            Ok(())
        }))?;
        let [negated_lowest, highest] = self.mesh.comm.max([-lowest, highest]);
        Ok(0.5 * (highest - negated_lowest))
    }

    /// Integrates the `value` of a velocity table over this rank's facets.
    pub(super) fn given_flow(&self, table: usize, time: At) -> Result<GivenFlow> {
        let (value, mut flow) = (self.case.boundaries[table].value.as_ref(), GivenFlow::default());
        for &(cell, facet, _) in self.facets.iter().filter(|facet| self.table(facet.2) == table) {
            let map = CellMap::new(&self.mesh.geometry, cell);
            let integrate = |rules: &Rules| {
                rules.of(map.kind).iter().try_fold([0.0; 3], |sums, &(s, weight)| {
                    let on = map.on_facet(facet, s);
                    let u = map.evaluate(&map.at(on.xi), time, |at| eval_vector(value, at))?;
                    let area = norm(on.normal);
                    Ok::<_, Error>(add_scaled(sums, weight, [area, dot(u, on.normal), norm(u) * area]))
                })
            };
            let [area, outflow, gross] = integrate(&self.fine_rules)?;
            let [_, coarse_outflow, _] = integrate(&self.coarse_rules)?;
            flow.area += area;
            flow.inflow += (-outflow).max(0.0);
            flow.gross += gross;
            flow.outflow += outflow;
            flow.uncertainty += 1e-3 * outflow.abs() + 2.0 * (outflow - coarse_outflow).abs() + 2e-9 * gross;
        }
        Ok(flow)
    }

    /// The velocity tables through which fluid enters at time `t`. A moving wall on straight facets is none. Collective.
    pub fn inlets(&self, t: f64) -> Result<Vec<usize>> {
        let (comm, time, mut inlets) = (self.mesh.comm, self.case.at_time(t)?, Vec::new());
        for (table, boundary) in self.velocity_tables() {
            let flow = comm.agree(self.given_flow(table, time))?;
            let [outflow, inflow, gross] = comm.sum([flow.outflow, flow.inflow, flow.gross]);
            let enters = match &boundary.inflow {
                Some(given) => given.flow_rate.eval(&time)? > 0.0,
                None => -outflow > 1e-3 * gross || inflow > 0.1 * gross,
            };
            inlets.extend(enters.then_some(table));
        }
        Ok(inlets)
    }

    /// Refuses a net flow into or out of a closed domain at time `t`. Collective.
    ///
    /// The data themselves are integrated, so what a scheme's interpolation adds is never refused: the scheme absorbs it.
    pub fn check_balance(&self, t: f64) -> Result<()> {
        let Some((_, first)) = self.velocity_tables().next().filter(|_| self.is_closed()) else { return Ok(()) };
        let (comm, time) = (self.mesh.comm, self.case.at_time(t)?);
        let local = self.velocity_tables().try_fold([0.0; 2], |[net, allowed], (table, boundary)| {
            let (outflow, uncertainty) = match &boundary.inflow {
                Some(inflow) => {
                    let share = inflow.flow_rate.eval(&time)? / comm.size() as f64;
                    (-share, 1e-9 * share.abs())
                }
                None => self.given_flow(table, time).map(|flow| (flow.outflow, flow.uncertainty))?,
            };
            Ok([net + outflow, allowed + uncertainty])
        });
        let [net, allowed] = comm.sum(comm.agree(local)?);
        if net.abs() <= allowed {
            return Ok(());
        }
        let direction = if net < 0.0 { "inflow" } else { "outflow" };
        Err(Error::input(
            &first.group.place,
            format!(
                "the velocity boundaries give a net {direction} of {:.4e} at t = {t}, but the domain is closed and the fluid \
                 incompressible; balance them, or make one boundary an `outflow`",
                net.abs()
            ),
        ))
    }
}
