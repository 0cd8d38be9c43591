//! Moves entries of a distributed vector between their owners and the ranks that list them.

use crate::parallel::{Comm, starts};

/// The plan for one list of global rows on each rank. Its methods are collective.
pub struct Route {
    comm: Comm,
    /// The side of the list, and that of the owner.
    ends: [End; 2],
}

struct End {
    /// Where each value that travels lies in the list, or among the owned rows.
    places: Vec<u32>,
    /// Per rank.
    counts: Vec<i32>,
    starts: Vec<i32>,
    buffer: Vec<f64>,
}

impl End {
    fn new(places: Vec<Vec<u32>>) -> Self {
        let (counts, places): (Vec<i32>, _) = (places.iter().map(|list| list.len() as i32).collect(), places.concat());
        Self { starts: starts(&counts), counts, buffer: vec![0.0; places.len()], places }
    }

    fn send(&mut self, comm: Comm, values: &[f32], to: &mut Self, target: &mut [f32]) {
        self.buffer.iter_mut().zip(&self.places).for_each(|(value, &place)| *value = values[place as usize].into());
        comm.all_to_all(&self.buffer, [&self.counts, &self.starts], &mut to.buffer, [&to.counts, &to.starts]);
        to.buffer.iter().zip(&to.places).for_each(|(&value, &place)| target[place as usize] = value as f32);
    }
}

impl Route {
    /// Rank r owns the rows from `firsts[r]` on.
    pub fn new(comm: Comm, firsts: &[u64], list: impl Iterator<Item = u64>) -> Self {
        let (mut places, mut theirs) = (vec![Vec::new(); comm.size()], vec![Vec::new(); comm.size()]);
        for (place, row) in list.enumerate() {
            let owner = firsts.partition_point(|&first| first <= row) - 1;
            places[owner].push(place as u32);
            theirs[owner].push((row - firsts[owner]) as u32);
        }
        Self { comm, ends: [places, comm.exchange(theirs)].map(End::new) }
    }

    pub fn deliver(&mut self, listed: &[f32], owned: &mut [f32]) {
        let [list, owner] = &mut self.ends;
        list.send(self.comm, listed, owner, owned);
    }

    pub fn fetch(&mut self, owned: &[f32], listed: &mut [f32]) {
        let [list, owner] = &mut self.ends;
        owner.send(self.comm, owned, list, listed);
    }
}
