//! One sort for all kinds of items. The standard library compiles a whole sort anew for each type and comparison.

/// Sorts stably by a `key`, in which the first number counts most. It is computed once for each item.
pub fn sort_by_key<T>(items: &mut [T], key: impl Fn(&T) -> (u32, u64)) {
    let mut sources = sorted_places(items.len(), &|place| key(&items[place]));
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

/// The places `0..count` in the order of their keys, and of equal keys in their own.
pub fn sorted_places(count: usize, key: &dyn Fn(usize) -> (u32, u64)) -> Vec<u32> {
    let packed = |place: u32| {
        let (first, second) = key(place as usize);
        u128::from(first) << 96 | u128::from(second) << 32 | u128::from(place)
    };
    let mut keys: Vec<u128> = (0..u32::try_from(count).expect("local indices have 32 bits")).map(packed).collect();
    keys.sort_unstable();
    keys.iter().map(|&key| key as u32).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_the_stable_sort_of_the_standard_library() {
        for count in [0, 1, 2, 7, 1000] {
            let key = |&item: &u64| ((item * 7919 % 5) as u32, u64::MAX - item * 31 % 17);
            let (mut ours, mut theirs): (Vec<u64>, Vec<u64>) = ((0..count).collect(), (0..count).collect());
            sort_by_key(&mut ours, key);
            theirs.sort_by_key(key);
            assert_eq!(ours, theirs);
        }
    }
}
