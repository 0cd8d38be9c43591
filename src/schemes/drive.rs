//! What drives a flow, as every scheme sees it: the boundary conditions and the body force.

use std::cell::Cell;

use crate::case::{At, Boundary, BoundaryKind, Case, VectorExpr, eval_vector};
use crate::fem::{CellMap, Rules};
use crate::mesh::Mesh;
use crate::mesh::vector::{Vector, dot, norm};
use crate::{Error, Result};

/// The time and the viscosity for evaluating the data of a case.
pub fn when(case: &Case, t: f64) -> Result<At<'static>> {
    Ok(At { t, nu: case.flow.viscosity_at(t)?, ..At::default() })
}

pub fn depends_on_time(field: Option<&VectorExpr>) -> bool {
    field.is_some_and(|field| field.iter().any(|component| component.depends_on_time()))
}

/// A vector field at one of the mesh's points.
pub fn at_point(field: Option<&VectorExpr>, point: &crate::mesh::Point, when: At) -> Result<Vector> {
    eval_vector(field, &At { x: point.x, vertices: &[(point.vertex, 1.0)], ..when })
}

/// The boundary conditions and the force of a case on its mesh.
pub struct Drive<'a> {
    pub case: &'a Case,
    mesh: &'a Mesh,
    /// For each patch, its table in `case.boundaries`.
    tables: Vec<usize>,
    /// The (cell, facet, patch) of the owned boundary facets.
    facets: Vec<(usize, usize, usize)>,
    rules: [Rules; 2],
    /// `largest_force`, once it is known, if it does not depend on time.
    constant_force: Cell<Option<f64>>,
}

impl<'a> Drive<'a> {
    pub fn new(case: &'a Case, mesh: &'a Mesh) -> Result<Self> {
        let tables = mesh.labels.conditions(&case.boundaries, &case.origin)?;
        let facets = mesh.geometry.boundary_facets(mesh.geometry.owned_cells).collect();
        Ok(Self {
            case,
            mesh,
            tables,
            facets,
            rules: [Rules::facets(7), Rules::facets(3)],
            constant_force: Cell::new(None),
        })
    }

    /// The index in `case.boundaries` of a patch's condition.
    pub fn table(&self, patch: usize) -> usize {
        self.tables[patch]
    }

    pub fn condition(&self, patch: usize) -> &'a Boundary {
        &self.case.boundaries[self.tables[patch]]
    }

    /// The condition of every patch.
    pub fn conditions(&self) -> impl Iterator<Item = &'a Boundary> + '_ {
        (0..self.tables.len()).map(|patch| self.condition(patch))
    }

    /// Whether nothing fixes the level of the pressure.
    pub fn is_closed(&self) -> bool {
        !self.conditions().any(|boundary| boundary.kind.is_open())
    }

    pub fn boundaries_depend_on_time(&self) -> bool {
        self.conditions().any(|boundary| depends_on_time(boundary.value.as_ref()))
    }

    pub fn depends_on_time(&self) -> bool {
        let flow = &self.case.flow;
        self.boundaries_depend_on_time() || depends_on_time(flow.force.as_ref()) || flow.viscosity.depends_on_time()
    }

    /// The largest speed that the boundaries or the force can give as they are at time `t`. Collective.
    pub fn speed(&self, t: f64) -> Result<f64> {
        let (geometry, when, length) = (&self.mesh.geometry, when(self.case, t)?, self.mesh.size());
        // A stress drives a flow until inertia or viscosity balances it, whichever does so first.
        let driven =
            |stress: f64| if stress > 0.0 { stress.sqrt().min(stress * length / (8.0 * when.nu)) } else { 0.0 };
        let local = || {
            let mut speed = 0f64;
            for &(cell, facet, patch) in &self.facets {
                let (cell, Boundary { kind, value: Some(value), .. }) = (&geometry.cells[cell], self.condition(patch))
                else {
                    continue;
                };
                for &corner in cell.kind().facets()[facet] {
                    let size = norm(at_point(Some(value), &geometry.points[cell.corners[corner] as usize], when)?);
                    speed = speed.max(if kind.is_open() { driven(size) } else { size });
                }
            }
            Ok(speed.max(driven(length * self.largest_force(when)?)))
        };
        Ok(self.mesh.comm.max([self.mesh.comm.agree(local())?])[0])
    }

    /// On this rank's vertices.
    fn largest_force(&self, when: At) -> Result<f64> {
        let Some(force) = &self.case.flow.force else { return Ok(0.0) };
        if let Some(size) = self.constant_force.get() {
            return Ok(size);
        }
        let distinct = if force.iter().any(|component| component.depends_on_space()) { usize::MAX } else { 1 };
        let mut size = 0f64;
        for vertex in (0..self.mesh.vertices.owned()).take(distinct) {
            size = size.max(norm(at_point(Some(force), self.mesh.geometry.vertex(vertex), when)?));
        }
        self.constant_force.set((!depends_on_time(Some(force))).then_some(size));
        Ok(size)
    }

    /// Refuses a net flow into or out of a closed domain at time `t`. Collective.
    ///
    /// The data themselves are integrated, so what a scheme's interpolation adds is never refused: the scheme absorbs it.
    pub fn check_balance(&self, t: f64) -> Result<()> {
        let Some(moving) =
            self.conditions().find(|boundary| boundary.kind == BoundaryKind::Velocity).filter(|_| self.is_closed())
        else {
            return Ok(());
        };
        let when = when(self.case, t)?;
        let local = || {
            let [mut net, mut allowed] = [0.0; 2];
            for &(cell, facet, patch) in
                self.facets.iter().filter(|&&(.., patch)| self.condition(patch).kind == BoundaryKind::Velocity)
            {
                let map = CellMap::new(&self.mesh.geometry, cell);
                let mut fluxes = [0.0; 2];
                for (flux, rules) in fluxes.iter_mut().zip(&self.rules) {
                    for &(s, weight) in rules.of(map.kind) {
                        let point = map.on_facet(facet, s);
                        let u = map.evaluate(&map.at(point.xi), when, |at| {
                            eval_vector(self.condition(patch).value.as_ref(), at)
                        })?;
                        *flux += weight * dot(u, point.normal);
                        allowed += 1e-9 * weight * norm(u) * norm(point.normal);
                    }
                }
                // Room for straight facets on a curved boundary, and for the quadrature of rough data.
                allowed += 1e-3 * fluxes[0].abs() + 2.0 * (fluxes[0] - fluxes[1]).abs();
                net += fluxes[0];
            }
            Ok([net, allowed])
        };
        let [net, allowed] = self.mesh.comm.sum(self.mesh.comm.agree(local())?);
        if net.abs() <= allowed {
            return Ok(());
        }
        let direction = if net < 0.0 { "inflow" } else { "outflow" };
        Err(Error::input(
            &moving.group.place,
            format!(
                "the velocity boundaries give a net {direction} of {:.4e} at t = {t}, but the domain is closed and the fluid \
                 incompressible; balance them, or make one boundary an `outflow`",
                net.abs()
            ),
        ))
    }
}
