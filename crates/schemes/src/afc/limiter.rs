//! The nodal gradient, and the correction factors alpha_ij of equation (33) that it gives.
//!
//! Along each edge, the mean of the gradients at its ends predicts the change of the velocity. The prediction is exact
//! for a linear field on any mesh, and fails at a wiggle. A vertex's roughness is the share of the squared changes
//! along its edges that it misses, and 1 - alpha_ij is the larger roughness of i and j.

use super::field::{Field, View};
use super::stencil::Stencil;
use super::sweep::{Out, Part};
use crate::parallel::{Halo, IndexMap};
use crate::simd::{Lanes, add_scaled, difference, dot, scaled};

/// The prediction misses half of a wave that is four cells long. This factor gives that wave, and all shorter ones,
/// the full upwind diffusion.
const GAIN: f64 = 4.0;

/// Sets `gradient` to the lumped projection of the gradient of one velocity component.
pub fn nodal_gradient<const D: usize>(stencil: &Stencil<D>, velocity: View, component: usize, gradient: &mut [f64]) {
    stencil.sweep(
        Part::All,
        Out::new(gradient, &mut []),
        #[inline(always)]
        |rows, _, _: &mut ()| {
            let (centre, mut sum) = (rows.columns(0).scalar(velocity, component), [Lanes::ZERO; D]);
            for j in 1..rows.width() {
                let rise = rows.columns(j).scalar(velocity, component) - centre;
                sum = add_scaled(sum, rise * rows.node.inverse_mass, &rows.divergence()[j]);
            }
            (sum, Lanes::ZERO)
        },
    );
}

pub struct Limiter<const D: usize> {
    /// Of each velocity component.
    gradients: [Field; D],
    pub roughness: Field,
}

impl<const D: usize> Limiter<D> {
    pub fn new(map: &IndexMap) -> Self {
        Self { gradients: std::array::from_fn(|_| Field::zeros(map, D)), roughness: Field::zeros(map, 1) }
    }

    /// Sets the roughness of a velocity. Collective.
    pub fn update(&mut self, stencil: &Stencil<D>, halo: &mut Halo, velocity: View) {
        for (component, gradient) in self.gradients.iter_mut().enumerate() {
            nodal_gradient(stencil, velocity, component, &mut gradient.owned);
            gradient.update_ghosts(halo);
        }
        let gradients = self.gradients.each_ref().map(Field::view);
        stencil.sweep(
            Part::All,
            Out::new(&mut [], &mut self.roughness.owned),
            #[inline(always)]
            |rows, _, _: &mut ()| {
                let rows = rows.whole();
                let (here, centre) = (rows.columns(0), rows.columns(0).vector::<D>(velocity));
                // Changes at round-off are no wiggle.
                let (mut missed, mut all) = (Lanes::ZERO, dot(&centre, &centre) * 1e-20);
                for j in 1..rows.width() {
                    let (there, offset) = (rows.columns(j), &rows.offset()[j]);
                    let is_edge = rows.mass()[j].select(Lanes::splat(1.0), Lanes::ZERO);
                    let rise = scaled(difference(there.vector(velocity), &centre), is_edge);
                    for k in 0..D {
                        let miss = rise[k]
                            - (dot(&here.vector(gradients[k]), offset) + dot(&there.vector(gradients[k]), offset))
                                * 0.5;
                        missed += miss * miss;
                    }
                    all += dot(&rise, &rise);
                }
                ([Lanes::ZERO; D], (missed * all.reciprocal() * GAIN).min(Lanes::splat(1.0)))
            },
        );
        self.roughness.update_ghosts(halo);
    }
}
