//! Copies owned values to the ranks that mirror them, without allocating.

use std::panic::{AssertUnwindSafe, catch_unwind};

use mpi::ffi;

use super::Comm;
use super::clock::{Phase, Traffic, communicate, timed};
use super::index_map::{IndexMap, Link};

/// The buffers of one halo exchange. All its methods are collective among neighbours.
pub struct Halo {
    comm: Comm,
    owned: usize,
    ghosts: usize,
    sends: Vec<(Link, Vec<f64>)>,
    receives: Vec<(Link, Vec<f64>)>,
    requests: Vec<ffi::MPI_Request>,
}

impl IndexMap {
    /// A reusable exchange of up to `width` numbers per item.
    pub fn halo(&self, width: usize) -> Halo {
        Halo::new(self, width)
    }
}

impl Halo {
    fn new(map: &IndexMap, width: usize) -> Self {
        let buffered =
            |links: &[Link]| links.iter().map(|link| (link.clone(), vec![0.0; link.items.len() * width])).collect();
        Self {
            comm: map.comm(),
            owned: map.owned(),
            ghosts: map.ghosts(),
            sends: buffered(&map.sends),
            receives: buffered(&map.receives),
            requests: Vec::with_capacity(map.sends.len() + map.receives.len()),
        }
    }

    /// Fills the ghosts of `values`, which holds `width` consecutive numbers for each local item.
    pub fn update(&mut self, values: &mut [f64], width: usize) {
        let (owned, ghosts) = values.split_at_mut(self.owned * width);
        self.exchange(
            width,
            |item, k| owned[item * width + k],
            &mut || (),
            |ghost, k, value| ghosts[ghost * width + k] = value,
        );
    }

    /// The same for pairs of single-precision numbers, each of which travels in the bits of one double.
    pub fn update_pairs(&mut self, values: &mut [[f32; 2]], width: usize) {
        let (owned, ghosts) = values.split_at_mut(self.owned * width);
        self.exchange(
            width,
            |item, k| bytemuck::cast(owned[item * width + k]),
            &mut || (),
            |ghost, k, value| ghosts[ghost * width + k] = bytemuck::cast(value),
        );
    }

    /// Fills `ghosts` from `owned`, and runs `meanwhile` while the messages travel. Both hold `planes` scalar
    /// fields, one after the other.
    pub fn update_planes<T>(
        &mut self,
        planes: usize,
        owned: &[f64],
        ghosts: &mut [f64],
        meanwhile: impl FnOnce() -> T,
    ) -> T {
        let (mut meanwhile, mut result) = (Some(meanwhile), None);
        self.exchange_planes(planes, owned, ghosts, &mut || result = meanwhile.take().map(|work| work()));
        result.expect("the exchange has run the work")
    }

    fn exchange_planes(&mut self, planes: usize, owned: &[f64], ghosts: &mut [f64], meanwhile: &mut dyn FnMut()) {
        let (n, g) = (self.owned, self.ghosts);
        self.exchange(planes, |item, k| owned[k * n + item], meanwhile, |ghost, k, value| ghosts[k * g + ghost] = value)
    }

    /// Fills the ghosts of the first `count` of some scalar fields, each with a value for every local item.
    pub fn update_each<const N: usize>(&mut self, fields: [&mut [f64]; N], count: usize) {
        let mut parts = fields.map(|field| field.split_at_mut(self.owned));
        let owned = parts.each_mut().map(|(owned, _)| &*std::mem::take(owned));
        self.exchange(count, |item, k| owned[k][item], &mut || (), |ghost, k, value| parts[k].1[ghost] = value);
    }

    fn exchange(
        &mut self,
        width: usize,
        get: impl Fn(usize, usize) -> f64,
        meanwhile: &mut dyn FnMut(),
        mut set: impl FnMut(usize, usize, f64),
    ) {
        if self.requests.capacity() == 0 {
            return meanwhile();
        }
        for (link, buffer) in &mut self.sends {
            for (&item, slots) in link.items.iter().zip(buffer.chunks_exact_mut(width)) {
                slots.iter_mut().enumerate().for_each(|(k, slot)| *slot = get(item as usize, k));
            }
        }
        let (messages, items) = (self.sends.len(), self.sends.iter().map(|(link, _)| link.items.len()).sum::<usize>());
        let count = |traffic: &mut Traffic| {
            traffic.messages += messages as u64;
            traffic.halo_bytes += (8 * width * items) as u64;
        };
        communicate(count, || ());
        let [mut receives, mut sends] = [&mut self.receives, &mut self.sends]
            .map(|links| links.iter_mut().map(|(link, buffer)| (link.rank, &mut buffer[..link.items.len() * width])));
        swap(self.comm, &mut self.requests, &mut receives, &mut sends, meanwhile);
        for (link, buffer) in &self.receives {
            for (&ghost, values) in link.items.iter().zip(buffer.chunks_exact(width)) {
                values.iter().enumerate().for_each(|(k, &value)| set(ghost as usize, k, value));
            }
        }
    }
}

/// Sends and receives buffers, each with the rank of its partner, and runs `meanwhile` while they travel. `requests` is
/// empty before and after.
pub(super) fn swap<'a>(
    comm: Comm,
    requests: &mut Vec<ffi::MPI_Request>,
    receives: &mut dyn Iterator<Item = (usize, &'a mut [f64])>,
    sends: &mut dyn Iterator<Item = (usize, &'a mut [f64])>,
    meanwhile: &mut dyn FnMut(),
) {
    let post = |((rank, buffer), send): ((usize, &mut [f64]), bool)| {
        let count = i32::try_from(buffer.len()).expect("a rank's share of one array fits MPI's counts");
        let (data, peer) = (buffer.as_mut_ptr().cast(), rank as i32);
        // SAFETY: the buffer holds `count` doubles. It stays borrowed until this function has waited for the
        // request, and a panic in between aborts the job.
        unsafe {
            let mut request = ffi::RSMPI_REQUEST_NULL;
            if send {
                ffi::MPI_Isend(data, count, ffi::RSMPI_DOUBLE, peer, 0, comm.raw(), &mut request);
            } else {
                ffi::MPI_Irecv(data, count, ffi::RSMPI_DOUBLE, peer, 0, comm.raw(), &mut request);
            }
            request
        }
    };
    let all = receives.map(|entry| (entry, false)).chain(sends.map(|entry| (entry, true)));
    timed(Phase::Communication, || requests.extend(all.map(post)));
    // A program with its own panic handling must not unwind past requests that still point at the buffers.
    catch_unwind(AssertUnwindSafe(meanwhile)).unwrap_or_else(|_| comm.abort(1));
    // SAFETY: each request is waited for once.
    timed(Phase::Communication, || unsafe {
        ffi::MPI_Waitall(requests.len() as i32, requests.as_mut_ptr(), ffi::RSMPI_STATUSES_IGNORE)
    });
    requests.clear();
}
