//! The force of the fluid at the corners of the boundary facets, from the residual of the facet momentum equation.

use super::boundary::{Side, Sides};
use super::cells::Cells;
use super::dirichlet::DirichletConditions;
use super::element::{Element, on_facet};
use super::local::Terms;
use crate::case::BoundaryKind;
use crate::fem::{CellMap, barycentric};
use crate::mesh::Geometry;
use crate::mesh::vector::{Vector, add_scaled, cross, dot, norm};
use crate::simd::LANES;

/// The integral over a facet of the numerical stress (3.14) times one of its functions.
fn stress(geometry: &Geometry, cells: &Cells, terms: &Terms, side: &Side, k: usize) -> Vector {
    let (element, batch) = (&cells.element, &cells.batches[side.cell / LANES]);
    let (map, penalty) = (CellMap::new(geometry, side.cell), batch.shape.penalty[side.facet].0[side.cell % LANES]);
    element.facet_rule.0.iter().enumerate().fold([0.0; 3], |sum, (q, &(s, weight))| {
        let (u, g) = cells.velocity(side.cell, &batch.middle, map.on_facet(side.facet, s).xi);
        let n = side.normals[q];
        let (u_bar, p_bar) =
            (side.velocity(element, &batch.middle, q), side.value(element, &batch.middle, element.dim, q));
        let strain = |c: usize| {
            dot(g[c], n) + dot(g.map(|row| row[c]), n) - 2.0 * penalty * norm(side.normal) * (u[c] - u_bar[c])
        };
        add_scaled(
            sum,
            weight * element.velocity.values[1].get(q, k),
            [0, 1, 2].map(|c| terms.nu * strain(c) - p_bar * n[c]),
        )
    })
}

/// The force on a boundary facet.
#[derive(Clone, Copy, Default)]
pub struct FacetLoads {
    /// For each corner, its integral against that corner's linear function.
    pub corners: [Vector; 3],
    /// What its moment has beyond theirs, since it acts on the curved facet and not on the straight one.
    pub couple: Vector,
}

impl FacetLoads {
    /// Adds `factor` times the fluid's `stress` at a point of the reference cell.
    fn add(&mut self, geometry: &Geometry, side: &Side, xi: Vector, factor: f64, stress: Vector) {
        let (corners, shares) = (geometry.cells[side.cell].kind().facets()[side.facet], barycentric(xi));
        self.corners
            .iter_mut()
            .zip(corners)
            .for_each(|(load, &a)| *load = add_scaled(*load, -factor * shares[a], stress));
        if let Some(curve) = geometry.curve(side.cell) {
            self.couple = add_scaled(self.couple, -factor, cross(curve.at(xi).0, stress));
        }
    }

    /// Takes away the force of a uniform pressure.
    pub fn remove_pressure(&mut self, geometry: &Geometry, element: &Element, side: &Side, pressure: f64) {
        let space = &element.velocity;
        for (&i, &flux) in space.on[1][side.facet].iter().zip(&side.fluxes) {
            self.add(geometry, side, space.places[i], pressure, flux);
        }
    }
}

/// Sets this rank's shares of the loads on `Sides::all` in the last solve, before the state moves on.
pub fn find_loads(
    geometry: &Geometry,
    cells: &Cells,
    terms: &Terms,
    sides: &Sides,
    dirichlet: &DirichletConditions,
    loads: &mut [FacetLoads],
) {
    let element = &cells.element;
    loads.fill(FacetLoads::default());
    let mut add = |index: usize, k: usize, factor: f64, stress: Vector| {
        let (side, space) = (&sides.all[index], &element.velocity);
        loads[index].add(geometry, side, space.places[space.on[1][side.facet][k]], factor, stress);
    };
    for constrained in &dirichlet.all {
        let contacts = || constrained.contacts.iter().map(|&(side, k)| (&sides.all[side], k));
        let mut rest = constrained.reaction;
        for (side, k) in contacts().filter(|(side, _)| side.kind == BoundaryKind::Slip) {
            // The mean pressure, which a slip facet's equations leave out.
            let middle = &cells.batches[side.cell / LANES].middle;
            let terms =
                sides.moments[1].iter().enumerate().map(|(j, m)| m * side.coefficient(element, middle, element.dim, j));
            rest = add_scaled(rest, -terms.sum::<f64>() / sides.reference_area, side.fluxes[k]);
        }
        // Where patches meet, each takes its own facets' stress, and only what remains is shared by area.
        if contacts().any(|(side, _)| side.patch != sides.all[constrained.contacts[0].0].patch) {
            for &(index, k) in &constrained.contacts {
                let side = &sides.all[index];
                let mut own = stress(geometry, cells, terms, side, k);
                if side.kind == BoundaryKind::Pressure {
                    // The normal stress is given, and so is no part of the reaction.
                    own = add_scaled(own, -dot(own, side.normal) / dot(side.normal, side.normal), side.normal);
                }
                add(index, k, 1.0, own);
                rest = add_scaled(rest, -1.0, own);
            }
        }
        let area: f64 = contacts().map(|(side, _)| norm(side.normal)).sum();
        constrained.contacts.iter().for_each(|&(index, k)| add(index, k, norm(sides.all[index].normal) / area, rest));
    }
    for (side, loads) in sides.all.iter().zip(loads).filter(|(side, _)| side.owned) {
        let batch = &cells.batches[side.cell / LANES];
        for (q, &given) in side.traction.iter().enumerate() {
            let (_, flux, lambda) = side.advection(element, batch, terms, q);
            let (s, weight) = element.facet_rule.0[q];
            let stress = add_scaled(given, lambda * flux, side.velocity(element, &batch.middle, q));
            loads.add(
                geometry,
                side,
                on_facet(geometry.cells[side.cell].kind(), side.facet, barycentric(s)),
                weight,
                stress,
            );
        }
    }
}
