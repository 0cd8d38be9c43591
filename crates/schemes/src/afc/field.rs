//! Scalar fields at the local vertices, stored one after another.

use crate::mesh::vector::Vector;
use crate::parallel::{Halo, IndexMap};

/// Scalar fields at the local vertices: the owned values of each one after another, and likewise the ghosts.
#[derive(Clone, Copy)]
pub struct View<'a> {
    pub owned: &'a [f64],
    pub ghosts: &'a [f64],
}

/// The velocity components, and in a full state then the pressure.
#[derive(Clone, Debug, Default)]
pub struct Field {
    pub owned: Vec<f64>,
    pub ghosts: Vec<f64>,
    counts: [usize; 2],
    planes: usize,
}

impl Field {
    pub fn zeros(map: &IndexMap, planes: usize) -> Self {
        let counts = [map.owned(), map.ghosts()];
        Self { owned: vec![0.0; planes * counts[0]], ghosts: vec![0.0; planes * counts[1]], counts, planes }
    }

    pub fn view(&self) -> View<'_> {
        View { owned: &self.owned, ghosts: &self.ghosts }
    }

    pub fn get(&self, plane: usize, vertex: usize) -> f64 {
        let [owned, ghosts] = self.counts;
        if vertex < owned { self.owned[plane * owned + vertex] } else { self.ghosts[plane * ghosts + vertex - owned] }
    }

    /// The first `D` planes at a local vertex.
    pub fn vector<const D: usize>(&self, vertex: usize) -> Vector {
        std::array::from_fn(|k| if k < D { self.get(k, vertex) } else { 0.0 })
    }

    /// Collective.
    pub fn update_ghosts(&mut self, halo: &mut Halo) {
        halo.update_planes(self.planes, &self.owned, &mut self.ghosts, || ());
    }

    /// The owned values with those of a vertex together, as files hold them.
    pub fn interleaved(&self) -> Vec<f64> {
        (0..self.counts[0]).flat_map(|vertex| (0..self.planes).map(move |plane| self.get(plane, vertex))).collect()
    }

    /// The reverse of `interleaved`. Collective.
    pub fn set_interleaved(&mut self, values: &[f64], halo: &mut Halo) {
        values
            .iter()
            .enumerate()
            .for_each(|(at, &value)| self.owned[at % self.planes * self.counts[0] + at / self.planes] = value);
        self.update_ghosts(halo);
    }
}

/// The vector at an owned vertex, in an array that begins with `D` planes of `owned` values.
pub fn read<const D: usize>(planes: &[f64], owned: usize, vertex: usize) -> Vector {
    std::array::from_fn(|k| if k < D { planes[k * owned + vertex] } else { 0.0 })
}

/// Replaces that vector by `change` of it.
pub fn update<const D: usize>(planes: &mut [f64], owned: usize, vertex: usize, change: impl FnOnce(Vector) -> Vector) {
    let new = change(read::<D>(planes, owned, vertex));
    (0..D).for_each(|k| planes[k * owned + vertex] = new[k]);
}
