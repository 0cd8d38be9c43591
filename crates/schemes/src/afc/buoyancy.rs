//! Buoyancy as a balanced force: it enters as the pressure does, by its integrals along the edges,
//!
//! ```text
//! g_ij = (f_i + f_j) . (x_j - x_i) / 2,    load_i = sum of c_ij g_ij
//! ```
//! and the stabilisation acts on p_j - p_i - g_ij. A linear stratification then rests exactly, on any mesh. The force also
//! works at just the rate at which the mass flux lowers the potential energy.

use super::field::{Field, View};
use super::operator::Operator;
use super::stencil::{Rows, Stencil};
use super::sweep::{Out, Part};
use crate::mesh::vector::{Vector, bounds, norm};
use crate::parallel::{Comm, Halo, IndexMap};
use crate::physics::Blend;
use crate::simd::vectors::update;
use crate::simd::{Lanes, add_scaled, dot};

pub struct Buoyancy {
    /// At the local vertices.
    pub force: Field,
    /// The force as `Relaxation` makes it follow, the present one first.
    pub relaxed: Vec<Field>,
    pub load: Vec<f64>,
    /// What the force takes from the residual of the continuity equation.
    pub continuity: Vec<f64>,
    /// The length of the diagonal of the force's range.
    pub spread: f64,
    /// tau times the load per mass.
    weighted: Field,
}

/// g_ij of one entry, where `own` is the force at the rows.
#[inline(always)]
pub fn rise<const D: usize>(rows: &Rows<D>, j: usize, own: &[Lanes; D], force: View) -> Lanes {
    let sum = add_scaled(rows.columns(j).vector(force), Lanes::splat(1.0), own);
    dot(&sum, &rows.offset()[j]) * 0.5
}

/// Sets `load` to that of a force.
pub fn edge_load<const D: usize>(stencil: &Stencil<D>, force: View, load: &mut [f64]) {
    stencil.sweep(
        Part::All,
        Out::new(load, &mut []),
        #[inline(always)]
        |rows, _, _: &mut ()| {
            let (own, mut sum) = (rows.columns(0).vector(force), [Lanes::ZERO; D]);
            for j in 1..rows.width() {
                sum = add_scaled(sum, rise(&rows, j, &own, force), &rows.divergence()[j]);
            }
            (sum, Lanes::ZERO)
        },
    );
}

impl Buoyancy {
    /// `levels` are those of the relaxation, if there is one.
    pub fn new(map: &IndexMap, dim: usize, levels: usize) -> Self {
        let zeros = Field::zeros(map, dim);
        let (load, continuity) = (zeros.owned.clone(), vec![0.0; map.owned()]);
        Self {
            force: zeros.clone(),
            relaxed: vec![zeros.clone(); levels],
            load,
            continuity,
            spread: 0.0,
            weighted: zeros,
        }
    }

    /// Takes the force at the local vertices.
    pub fn set<const D: usize>(&mut self, stencil: &Stencil<D>, force: &[Vector]) {
        let (owned, ghosts) = force.split_at(stencil.owned);
        for (planes, part) in [(&mut self.force.owned, owned), (&mut self.force.ghosts, ghosts)] {
            planes.clear();
            (0..D).for_each(|k| planes.extend(part.iter().map(|force| force[k])));
        }
        edge_load(stencil, self.force.view(), &mut self.load);
    }

    /// Sets `spread`. Collective.
    pub fn measure(&mut self, comm: Comm, owned: &[Vector]) {
        let [low, high] = bounds(owned.iter().copied());
        let [a, b, c, x, y, z] = comm.max([-low[0], -low[1], -low[2], high[0], high[1], high[2]]);
        self.spread = norm([a + x, b + y, c + z]);
    }

    /// Sets `continuity` for the operator's present stabilisation. Collective.
    pub fn stabilize<const D: usize>(&mut self, operator: &mut Operator<D>) {
        let (stencil, force) = (&operator.stencil, self.force.view());
        if let (Some(projection), Some(share)) = (&operator.projection, operator.form.stabilization.projected_share()) {
            let n = stencil.owned.max(1);
            for (weighted, load) in self.weighted.owned.chunks_mut(n).zip(self.load.chunks(n)) {
                update(weighted, [load, &projection.tau.owned, &stencil.lumped], |_, [load, tau, mass]| {
                    share * tau * load / mass
                });
            }
            self.weighted.update_ghosts(&mut operator.halo);
        }
        let (weighted, stabilization) = (self.weighted.view(), &operator.stabilization);
        stencil.sweep(
            Part::All,
            Out::new(&mut [], &mut self.continuity),
            #[inline(always)]
            |rows, _, _: &mut ()| {
                let (own, couplings, mut sum) =
                    (rows.columns(0).vector(force), rows.shared(stabilization), Lanes::ZERO);
                for j in 0..rows.width() {
                    sum += couplings[j] * rise(&rows, j, &own, force)
                        - dot(&rows.gradient()[j], &rows.columns(j).vector(weighted));
                }
                ([Lanes::ZERO; D], sum * rows.node.continuity_scale)
            },
        );
    }

    /// Moves the relaxed force on by a step. Collective.
    pub fn relax(&mut self, halo: &mut Halo, share: f64, start: Blend) {
        self.relaxed.rotate_right(1);
        let [oldest, now, others @ ..] = &mut self.relaxed[..] else { return };
        let before = others.first().unwrap_or(now);
        update(&mut oldest.owned, [&self.force.owned, &now.owned, &before.owned], |oldest, [force, now, before]| {
            share * force + (1.0 - share) * start.of(now, if others.is_empty() { oldest } else { before }, oldest)
        });
        oldest.update_ghosts(halo);
    }
}
