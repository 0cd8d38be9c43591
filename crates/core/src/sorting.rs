//! Sorts that all kinds of items share. The standard library compiles a whole sort anew for each type and comparison.

use std::cmp::Ordering;
use std::collections::BTreeMap;

/// Sorts stably by a `key`, in which the first number counts most. It is computed once for each item.
pub fn sort_by_key<T>(items: &mut [T], key: impl Fn(&T) -> (u32, u64)) {
    permute(items, sorted_places(items.len(), &|place| key(&items[place])));
}

/// Sorts stably by any comparison. It is slower than `sort_by_key`.
pub fn sort_by<T>(items: &mut [T], compare: impl Fn(&T, &T) -> Ordering) {
    permute(items, compared_places(items.len(), &|a, b| compare(&items[a], &items[b])));
}

/// Sorts stably by insertion, for no more items than a cell has corners or a vertex has neighbours.
pub fn sort_few<T, K: PartialOrd>(items: &mut [T], key: impl Fn(&T) -> K) {
    for mut place in 1..items.len() {
        while place > 0 && key(&items[place]) < key(&items[place - 1]) {
            items.swap(place, place - 1);
            place -= 1;
        }
    }
}

/// As `collect`, which has a sort of its own for each kind of iterator.
pub fn to_map<K: Ord, V>(pairs: impl IntoIterator<Item = (K, V)>) -> BTreeMap<K, V> {
    let mut map = BTreeMap::new();
    map.extend(pairs);
    map
}

/// Fills each place from its source.
fn permute<T>(items: &mut [T], mut sources: Vec<u32>) {
    // Each cycle of the permutation is followed once, and its places then point at themselves.
    for start in 0..items.len() {
        let mut place = start;
        while sources[place] as usize != start {
            let source = std::mem::replace(&mut sources[place], place as u32) as usize;
            items.swap(place, source);
            place = source;
        }
        sources[place] = place as u32;
    }
}

fn places(count: usize) -> std::ops::Range<u32> {
    0..u32::try_from(count).expect("local indices have 32 bits")
}

fn compared_places(count: usize, compare: &dyn Fn(usize, usize) -> Ordering) -> Vec<u32> {
    let mut places: Vec<u32> = places(count).collect();
    places.sort_by(|&a, &b| compare(a as usize, b as usize));
    places
}

/// The places `0..count` in the order of their keys, and of equal keys in their own.
pub fn sorted_places(count: usize, key: &dyn Fn(usize) -> (u32, u64)) -> Vec<u32> {
    let packed = |place: u32| {
        let (first, second) = key(place as usize);
        u128::from(first) << 96 | u128::from(second) << 32 | u128::from(place)
    };
    let mut keys: Vec<u128> = places(count).map(packed).collect();
    keys.sort_unstable();
    keys.iter().map(|&key| key as u32).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_agrees_with_the_stable_sort_of_the_standard_library() {
        for count in [0, 1, 2, 7, 1000] {
            let key = |&item: &u64| ((item * 7919 % 5) as u32, u64::MAX - item * 31 % 17);
            let [mut by_key, mut compared, mut inserted, mut theirs] = [(); 4].map(|()| Vec::from_iter(0..count));
            sort_by_key(&mut by_key, key);
            sort_by(&mut compared, |a, b| key(a).cmp(&key(b)));
            sort_few(&mut inserted, key);
            theirs.sort_by_key(key);
            assert_eq!([&by_key, &compared, &inserted], [&theirs; 3]);
        }
    }
}
