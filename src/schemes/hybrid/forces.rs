//! The force of the fluid at the corners of the boundary facets, from the residual of the facet momentum equation.

use super::boundary::{Side, Sides};
use super::cells::Cells;
use super::dirichlet::DirichletConditions;
use super::local::Terms;
use crate::case::BoundaryKind;
use crate::fem::{CellMap, barycentric};
use crate::mesh::Geometry;
use crate::mesh::vector::{Vector, add_scaled, dot, norm};
use crate::simd::LANES;

/// The integral over a facet of the numerical stress (3.14) times one of its functions.
fn stress(geometry: &Geometry, cells: &Cells, terms: &Terms, side: &Side, k: usize) -> Vector {
    let (element, batch, n) = (&cells.element, &cells.batches[side.cell / LANES], side.normal);
    let (map, penalty) = (CellMap::new(geometry, side.cell), batch.shape.penalty[side.facet].0[side.cell % LANES]);
    element.facet_rule.0.iter().enumerate().fold([0.0; 3], |sum, (q, &(s, weight))| {
        let (u, g) = cells.velocity(side.cell, &batch.middle, map.on_facet(side.facet, s).xi);
        let (u_bar, p_bar) =
            (side.velocity(element, &batch.middle, q), side.value(element, &batch.middle, element.dim, q));
        let strain =
            |c: usize| dot(g[c], n) + dot(g.map(|row| row[c]), n) - 2.0 * penalty * norm(n) * (u[c] - u_bar[c]);
        add_scaled(
            sum,
            weight * element.velocity.values[1].get(q, k),
            [0, 1, 2].map(|c| terms.nu * strain(c) - p_bar * n[c]),
        )
    })
}

/// For each corner of a boundary facet, the integral of the force against its linear function.
pub type CornerLoads = [Vector; 3];

fn add_load(loads: &mut CornerLoads, shares: [f64; 4], factor: f64, stress: Vector) {
    loads.iter_mut().zip(shares).for_each(|(load, share)| *load = add_scaled(*load, -factor * share, stress));
}

/// Sets this rank's shares of the loads on `Sides::all` in the last solve, before the state moves on.
pub fn find_loads(
    geometry: &Geometry,
    cells: &Cells,
    terms: &Terms,
    sides: &Sides,
    dirichlet: &DirichletConditions,
    loads: &mut [CornerLoads],
) {
    let element = &cells.element;
    loads.fill([[0.0; 3]; 3]);
    let mut add = |index: usize, k: usize, factor: f64, stress: Vector| {
        let (&Side { cell, facet, .. }, space) = (&sides.all[index], &element.velocity);
        let (corners, at) =
            (geometry.cells[cell].kind().facets()[facet], barycentric(space.places[space.on[1][facet][k]]));
        add_load(
            &mut loads[index],
            std::array::from_fn(|a| corners.get(a).map_or(0.0, |&corner| at[corner])),
            factor,
            stress,
        );
    };
    for constrained in &dirichlet.all {
        let contacts = || constrained.contacts.iter().map(|&(side, k)| (&sides.all[side], k));
        let mut rest = constrained.reaction;
        for (side, k) in contacts().filter(|(side, _)| side.kind == BoundaryKind::Slip) {
            // The mean pressure, which a slip facet's equations leave out.
            let middle = &cells.batches[side.cell / LANES].middle;
            let terms =
                sides.moments[1].iter().enumerate().map(|(j, m)| m * side.coefficient(element, middle, element.dim, j));
            rest = add_scaled(rest, -terms.sum::<f64>() / sides.reference_area * sides.moments[0][k], side.normal);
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
            add_load(
                loads,
                barycentric(element.facet_rule.0[q].0),
                element.facet_rule.0[q].1,
                add_scaled(given, lambda * flux, side.velocity(element, &batch.middle, q)),
            );
        }
    }
}
