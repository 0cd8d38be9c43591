//! The user's fields as the scheme needs them: curls, loads, means and errors.

use super::poisson::Definite;
use super::space::{Planar, Space, Triangle};
use crate::Result;
use crate::case::{At, Case, CellKind, Expr, VectorExpr, eval_vector};
use crate::fem::{CellMap, CornerBasis, Mapped, Rules, barycentric};
use crate::mesh::Mesh;
use crate::mesh::vector::{Vector, add_scaled, dot};
use crate::petsc::Petsc;

/// A vorticity that is given as such, or as the curl of a vector field.
#[derive(Clone, Copy)]
pub enum Curl<'a> {
    Given(&'a Expr),
    Of(&'a VectorExpr),
}

impl<'a> Curl<'a> {
    pub fn new(vorticity: &'a Option<Expr>, velocity: &'a Option<VectorExpr>) -> Option<Self> {
        vorticity.as_ref().map(Self::Given).or(velocity.as_ref().map(Self::Of))
    }

    /// The value at the point `xi` of a cell; for a vector field, by central differences.
    fn at(self, map: &CellMap, xi: Vector, point: &Mapped, instant: At) -> Result<f64> {
        const STEP: f64 = 1e-4;
        let field = match self {
            Self::Given(vorticity) => return map.evaluate(point, instant, |at| vorticity.eval(at)),
            Self::Of(field) => field,
        };
        let mut curl = 0.0;
        for (k, step) in [(0, STEP), (0, -STEP), (1, STEP), (1, -STEP)] {
            let mut shifted = xi;
            shifted[k] += step;
            let u = map.evaluate(&map.at(shifted), instant, |at| eval_vector(Some(field), at))?;
            curl += (u[1] * point.inverse[k][0] - u[0] * point.inverse[k][1]) / (2.0 * step);
        }
        Ok(curl)
    }
}

/// The part of a field's mean that lies along the periodic axes, from this rank's integrals of it and of 1. Collective.
fn mean_along_periods(mesh: &Mesh, totals: Vector) -> Planar {
    let [x, y, area] = mesh.comm.sum(totals);
    match mesh.labels.periods[..] {
        [] => [0.0; 2],
        [period] => [0, 1].map(|k| period[k] * dot([x, y, 0.0], period) / (dot(period, period) * area)),
        _ => [x / area, y / area],
    }
}

/// As `Integrator::curl_load`, for a linear field with the given values at the local vertices. Collective.
pub fn nodal_curl_load(linear: &Space, field: &[Vector], load: &mut [f64]) -> Planar {
    let (mesh, geometry, mut totals) = (linear.mesh, &linear.mesh.geometry, [0.0; 3]);
    load.fill(0.0);
    for cell in 0..geometry.cells.len() {
        let (triangle, mut curl) = (Triangle::within(geometry, mesh.plain_grid(), cell, 0), 0.0);
        let share = if cell < geometry.owned_cells { triangle.area / 3.0 } else { 0.0 };
        for (vertex, [along_x, along_y]) in geometry.cell_vertices(cell).zip(triangle.gradients) {
            let [x, y, _] = field[vertex as usize];
            curl += y * along_x - x * along_y;
            totals = add_scaled(totals, share, [x, y, 1.0]);
        }
        linear.of_cell(cell).iter().for_each(|&node| load[node as usize] += triangle.area / 3.0 * curl);
    }
    mean_along_periods(mesh, totals)
}

/// Quadrature of data over the cells and the walls. Its methods are collective, and their errors agreed.
pub struct Integrator {
    cells: Rules,
    facets: Rules,
}

impl Integrator {
    pub fn new(cells: Rules) -> Self {
        Self { cells, facets: Rules::facets(7) }
    }

    /// Visits each quadrature point of the local cells, with its weight.
    fn visit(
        &self,
        mesh: &Mesh,
        mut visit: impl FnMut(usize, &CellMap, Vector, &Mapped, f64) -> Result<()>,
    ) -> Result<()> {
        let local = (0..mesh.geometry.cells.len()).try_for_each(|cell| {
            let map = CellMap::new(&mesh.geometry, cell);
            self.cells.of(CellKind::Triangle).iter().try_for_each(|&(xi, weight)| {
                let point = map.at(xi);
                visit(cell, &map, xi, &point, weight * point.volume)
            })
        });
        mesh.comm.agree(local)
    }

    /// Sets the owned entries of `load` to (curl, v). Returns the mean of a vector field along the periodic axes.
    ///
    /// No derivative of the data is needed: (curl f, v) = (f, rot v) + (f . t, v) on the walls.
    pub fn curl_load(&self, linear: &Space, curl: Curl, instant: At, load: &mut [f64]) -> Result<Planar> {
        let (mesh, geometry, mut totals) = (linear.mesh, &linear.mesh.geometry, [0.0; 3]);
        load.fill(0.0);
        let mut add = |cell: usize, term: &dyn Fn(usize) -> f64| {
            (0..3).for_each(|a| load[linear.of_cell(cell)[a] as usize] += term(a));
        };
        let field = match curl {
            Curl::Of(field) => field,
            Curl::Given(_) => {
                self.visit(mesh, |cell, map, xi, point, weight| {
                    let value = weight * curl.at(map, xi, point, instant)?;
                    add(cell, &|a| value * barycentric(xi)[a]);
                    Ok(())
                })?;
                return Ok([0.0; 2]);
            }
        };
        self.visit(mesh, |cell, map, _, point, weight| {
            let f = map.evaluate(point, instant, |at| eval_vector(Some(field), at))?;
            let gradients = CornerBasis::at(map.kind, point).gradients;
            add(cell, &|a| weight * (f[0] * gradients[a][1] - f[1] * gradients[a][0]));
            totals = add_scaled(totals, if cell < geometry.owned_cells { weight } else { 0.0 }, [f[0], f[1], 1.0]);
            Ok(())
        })?;
        let walls = geometry.boundary_facets(geometry.cells.len()).try_for_each(|(cell, facet, _)| {
            let map = CellMap::new(geometry, cell);
            self.facets.of(CellKind::Triangle).iter().try_for_each(|&(s, weight)| {
                let on_wall = map.on_facet(facet, s);
                let point = map.at(on_wall.xi);
                let f = map.evaluate(&point, instant, |at| eval_vector(Some(field), at))?;
                add(cell, &|a| {
                    weight * (f[1] * on_wall.normal[0] - f[0] * on_wall.normal[1]) * barycentric(on_wall.xi)[a]
                });
                Ok(())
            })
        });
        mesh.comm.agree(walls)?;
        Ok(mean_along_periods(mesh, totals))
    }

    /// Visits the difference of a given vorticity and a discrete one at each point, with the point's weight.
    fn visit_error(
        &self,
        linear: &Space,
        exact: Curl,
        instant: At,
        vorticity: &[f64],
        mut visit: impl FnMut(usize, Vector, f64, f64),
    ) -> Result<()> {
        self.visit(linear.mesh, |cell, map, xi, point, weight| {
            let discrete: f64 =
                linear.of_cell(cell).iter().zip(barycentric(xi)).map(|(&v, w)| w * vorticity[v as usize]).sum();
            visit(cell, xi, exact.at(map, xi, point, instant)? - discrete, weight);
            Ok(())
        })
    }

    /// The L2 norm of the error.
    pub fn error(&self, linear: &Space, exact: Curl, instant: At, vorticity: &[f64]) -> Result<f64> {
        let (owned, mut square) = (linear.mesh.geometry.owned_cells, 0.0);
        self.visit_error(linear, exact, instant, vorticity, |cell, _, error, weight| {
            square += if cell < owned { weight * error * error } else { 0.0 };
        })?;
        Ok(linear.mesh.comm.sum([square])[0].sqrt())
    }

    /// The norm (5.1) of the error e: the root of (e, z), where z - Laplace z = e.
    ///
    /// The error is nearly orthogonal to P1, so z is sought in P2.
    pub fn filtered_error(
        &self,
        petsc: Petsc,
        case: &Case,
        linear: &Space,
        exact: Curl,
        instant: At,
        vorticity: &[f64],
    ) -> Result<f64> {
        let space = Space::new(linear.mesh, 2);
        let (mut load, mut filtered) = (space.zeros(), space.zeros());
        self.visit_error(linear, exact, instant, vorticity, |cell, xi, error, weight| {
            for (&node, (value, _)) in space.of_cell(cell).iter().zip(space.basis(xi)) {
                load[node as usize] += weight * error * value;
            }
        })?;
        load.truncate(space.map.owned());
        let (mass, stiffness) = (space.mass_entry(&space), space.stiffness_entry());
        let matrix = space.matrix(&space, |_, triangle, a, b| mass(triangle, a, b) + stiffness(triangle, a, b));
        // One solve does not repay a large factorisation.
        let factorise = space.map.total() < 20_000;
        let settings = crate::case::Solver { rtol: 1e-8, max_iterations: 1000, ..case.solver.clone() };
        Definite::new(petsc, &space.map, matrix, factorise, "filter_", &settings)?.solve(&load, &mut filtered)?;
        Ok(petsc.comm.sum([crate::simd::vectors::dot(&load, &filtered)])[0].max(0.0).sqrt())
    }
}
