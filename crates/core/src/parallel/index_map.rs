//! Which items a rank owns, and which it only mirrors.

use bytemuck::{Pod, Zeroable};

use super::Comm;

/// The name of a point, vertex or cell: the same on any number of ranks, and counted from 0 without gaps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Pod, Zeroable)]
#[repr(transparent)]
pub struct GlobalId(pub u64);

/// The local items that go to, or come from, one other rank.
#[derive(Clone, Debug)]
pub(super) struct Link {
    pub rank: usize,
    pub items: Vec<u32>,
}

/// The owned/ghost map of a set of items. Local indices list the owned items, then the ghosts.
#[derive(Clone, Debug)]
pub struct IndexMap {
    comm: Comm,
    owned: usize,
    first_row: u64,
    total: u64,
    ghost_rows: Vec<u64>,
    /// Owned items that other ranks mirror.
    pub(super) sends: Vec<Link>,
    /// Ghosts, counted from the first ghost, by owner.
    pub(super) receives: Vec<Link>,
}

impl IndexMap {
    /// Links each ghost to its owner's item of the same key. Collective.
    ///
    /// `keys` lists the owned items and then the ghosts, whose owners are `ghost_owners`.
    pub fn new<K: Pod + Ord>(comm: Comm, keys: &[K], ghost_owners: &[u32]) -> Self {
        let owned = keys.len() - ghost_owners.len();
        let (mut wanted, mut ghosts) = (vec![Vec::new(); comm.size()], vec![Vec::new(); comm.size()]);
        for (ghost, &owner) in ghost_owners.iter().enumerate() {
            wanted[owner as usize].push(keys[owned + ghost]);
            ghosts[owner as usize].push(ghost as u32);
        }
        let mut by_key: Vec<u32> = (0..owned as u32).collect();
        by_key.sort_unstable_by_key(|&i| keys[i as usize]);
        let find = |key: &K| {
            let at = by_key.partition_point(|&i| keys[i as usize] < *key);
            assert!(by_key.get(at).is_some_and(|&i| keys[i as usize] == *key), "a ghost's owner does not own it");
            by_key[at]
        };
        let sends: Vec<Vec<u32>> = comm.exchange(wanted).iter().map(|keys| keys.iter().map(find).collect()).collect();

        let (first_row, total) = comm.offset(owned as u64);
        let rows = comm
            .exchange(sends.iter().map(|items| items.iter().map(|&i| first_row + u64::from(i)).collect()).collect());
        let mut ghost_rows = vec![0; ghost_owners.len()];
        for (&ghost, &row) in ghosts.iter().flatten().zip(rows.iter().flatten()) {
            ghost_rows[ghost as usize] = row;
        }
        let links = |lists: Vec<Vec<u32>>| {
            lists
                .into_iter()
                .enumerate()
                .filter(|(_, items)| !items.is_empty())
                .map(|(rank, items)| Link { rank, items })
                .collect()
        };
        Self { comm, owned, first_row, total, ghost_rows, sends: links(sends), receives: links(ghosts) }
    }

    /// The map of `owned` consecutive rows on each rank, whose ghosts are those of `wanted` that other ranks own. It comes
    /// with the local index of each owned or wanted row. Collective.
    pub fn of_rows(
        comm: Comm,
        owned: usize,
        wanted: &mut dyn Iterator<Item = u64>,
    ) -> (Self, impl Fn(u64) -> u32 + use<>) {
        let (first, _) = comm.offset(owned as u64);
        let own = first..first + owned as u64;
        let mut ghosts: Vec<u64> = wanted.filter(|row| !own.contains(row)).collect();
        ghosts.sort_unstable();
        ghosts.dedup();
        let ends = comm.all_gather(&[own.end]);
        let owners: Vec<u32> = ghosts.iter().map(|ghost| ends.partition_point(|end| end <= ghost) as u32).collect();
        let map = Self::new(comm, &own.clone().chain(ghosts.iter().copied()).collect::<Vec<_>>(), &owners);
        (map, move |row| match own.contains(&row) {
            true => (row - first) as u32,
            false => (owned + ghosts.partition_point(|&ghost| ghost < row)) as u32,
        })
    }

    pub fn comm(&self) -> Comm {
        self.comm
    }

    pub fn owned(&self) -> usize {
        self.owned
    }

    pub fn ghosts(&self) -> usize {
        self.ghost_rows.len()
    }

    /// Owned items and ghosts.
    pub fn local(&self) -> usize {
        self.owned + self.ghosts()
    }

    /// The number of items on all ranks.
    pub fn total(&self) -> u64 {
        self.total
    }

    /// An item's place when all are listed rank by rank, as in a PETSc matrix. It depends on the partition.
    pub fn row(&self, local: usize) -> u64 {
        if local < self.owned { self.first_row + local as u64 } else { self.ghost_rows[local - self.owned] }
    }
}
