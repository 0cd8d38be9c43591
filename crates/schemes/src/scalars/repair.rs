//! Keeps a scalar within its bounds without changing its total, after Shashkov and Wendroff (2004).
//!
//! The limiter keeps convection bounded. What can still overshoot is the time method at a sharp front, diffusion on obtuse
//! cells, and the solver's tolerance. That excess flows along the edges to the neighbours that have room for it.

use super::solver::Workspace;
use crate::edges::{Edges, VertexValues};
use crate::parallel::Comm;
use crate::simd::vectors::update;
use crate::simd::{Lanes, inner};

/// An overshoot below this share of the range is not worth a round of fluxes.
const SLIGHT: f64 = 1e-4;
const MOST_ROUNDS: usize = 12;
/// Where no neighbour has room, this share of the range stands in for it, so that the excess moves on.
const LEAST_ROOM: f64 = 1e-6;

/// The least and the largest of the owned values on all ranks. Collective.
pub fn range(comm: Comm, owned: &[f64]) -> [f64; 2] {
    let (whole, rest) = owned.as_chunks();
    let mut extremes = [Lanes::splat(f64::NEG_INFINITY); 2];
    for values in whole.iter().map(|&values| Lanes(values)).chain(rest.iter().map(|&value| Lanes::splat(value))) {
        extremes = [extremes[0].max(-values), extremes[1].max(values)];
    }
    let [negated_least, largest] = comm.max(extremes.map(|lanes| lanes.largest()));
    [-negated_least, largest]
}

pub struct Repair<'a> {
    pub comm: Comm,
    pub edges: &'a Edges,
    /// 1 at the owned vertices whose value may change.
    pub free: &'a VertexValues,
    pub bounds: [f64; 2],
}

impl Repair<'_> {
    /// Passes what lies beyond `bound`, in the direction of `sign`, to the neighbours in proportion to their room. Collective.
    fn spread(&self, values: &mut VertexValues, work: &mut Workspace, [bound, sign, width]: [f64; 3]) {
        let (n, mass, [room, share]) = (self.edges.owned, &self.edges.mass, &mut work.spare);
        update(&mut room[..n], [values, self.free, mass], |_, [value, free, mass]| {
            free * mass * (sign * (bound - value)).max(LEAST_ROOM * width)
        });
        work.halo.update_each([room], 1);
        self.sum_neighbours(room, share);
        update(&mut share[..n], [values, mass], |all_room, [value, mass]| {
            if all_room > 0.0 { mass * (sign * (value - bound)).max(0.0) / all_room } else { 0.0 }
        });
        work.halo.update_each([share], 1);
        let offered = &mut work.slopes.planes()[0];
        self.sum_neighbours(share, offered);
        update(&mut values[..n], [share, offered, room, mass], |value, [share, offered, room, mass]| {
            sign * offered * room / mass + if share > 0.0 { bound } else { value }
        });
    }

    fn sum_neighbours(&self, values: &VertexValues, sums: &mut VertexValues) {
        self.edges.sweep(
            [sums],
            #[inline(always)]
            |rows| {
                let mut sum = Lanes::ZERO;
                for (edge, shape) in rows.shapes.iter().enumerate() {
                    sum += rows.beyond(edge, &[values], 1)[0] * shape.is_edge;
                }
                [sum]
            },
        );
    }

    /// Brings the owned `values` within the bounds, and takes `surplus` from their total. Collective.
    pub fn apply(&self, values: &mut VertexValues, work: &mut Workspace, surplus: f64) {
        let (n, [lower, upper]) = (self.edges.owned, self.bounds);
        let [mut least, mut largest] = range(self.comm, &values[..n]);
        for _ in 0..MOST_ROUNDS {
            let width = largest - least;
            let sides = [[lower, -1.0, lower - least], [upper, 1.0, largest - upper]];
            if sides.iter().all(|&[.., excess]| excess <= SLIGHT * width) {
                break;
            }
            for [bound, sign, _] in sides.into_iter().filter(|&[.., excess]| excess > SLIGHT * width) {
                self.spread(values, work, [bound, sign, width]);
            }
            [least, largest] = range(self.comm, &values[..n]);
        }
        // The little that remains goes to all vertices between the extremes, by weights that cannot push one beyond them.
        let ([low, high], [excess, weights]) =
            ([least, largest].map(|value| value.clamp(lower, upper)), &mut work.spare);
        update(&mut excess[..n], [values], |_, [value]| value - value.max(low).min(high));
        update(&mut weights[..n], [values, self.free], |_, [value, free]| {
            free * ((value - low) * (high - value)).max(0.0)
        });
        let [excess, capacity] =
            self.comm.sum([excess, weights].map(|terms| inner(&terms[..n], &self.edges.mass[..n])));
        let most = 1.0 / (high - low);
        let factor = if capacity > 0.0 { ((excess - surplus) / capacity).clamp(-most, most) } else { 0.0 };
        update(&mut values[..n], [&work.spare[1]], |value, [weight]| (value + factor * weight).max(low).min(high));
    }
}
