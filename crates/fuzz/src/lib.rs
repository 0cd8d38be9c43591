//! A seeded mutation fuzzer for the parsers' tests. `KEELFLOW_FUZZ_SECONDS=600 cargo test -r --workspace fuzz` runs it longer.

use std::panic::{RefUnwindSafe, catch_unwind};
use std::time::Instant;

use xxhash_rust::xxh3::xxh3_64;

const NUMBERS: [&str; 14] = [
    "0",
    "1",
    "2",
    "3",
    "-1",
    "0.5",
    "1e308",
    "1e-320",
    "nan",
    "inf",
    "65536",
    "2147483648",
    "4294967295",
    "9223372036854775807",
];

struct Random(u64);

impl Random {
    fn below(&mut self, limit: usize) -> usize {
        self.0 += 1;
        (xxh3_64(&self.0.to_le_bytes()) % limit.max(1) as u64) as usize
    }

    /// A run of bytes between separators.
    fn run(&mut self, bytes: &[u8], is_separator: fn(&u8) -> bool) -> std::ops::Range<usize> {
        let at = self.below(bytes.len());
        let start = bytes[..at].iter().rposition(is_separator).map_or(0, |before| before + 1);
        start..bytes[at..].iter().position(is_separator).map_or(bytes.len(), |length| at + length)
    }
}

/// Feeds `parse` with mutations of the `samples`, into which it also splices `words`. `parse` returns whether it
/// accepted the input. Panics if `parse` panics or takes seconds, or if the mutations never reach both outcomes.
pub fn fuzz(samples: &[&[u8]], words: &[&str], parse: impl Fn(&[u8]) -> bool + RefUnwindSafe) {
    fuzz_at_least(5000, samples, words, parse);
}

/// The same with fewer `inputs` in a brief run, for a `parse` that does much with what it reads.
pub fn fuzz_at_least(inputs: u64, samples: &[&[u8]], words: &[&str], parse: impl Fn(&[u8]) -> bool + RefUnwindSafe) {
    let seconds = std::env::var("KEELFLOW_FUZZ_SECONDS").map_or(0, |text| text.parse().expect("whole seconds"));
    let (start, mut random, mut outcomes) = (Instant::now(), Random(0), [0u64; 2]);
    // Accepted mutations are mutated further, which reaches deeper than the samples alone.
    let mut pool: Vec<Vec<u8>> = samples.iter().cycle().take(4 * samples.len()).map(|sample| sample.to_vec()).collect();
    while outcomes[0] + outcomes[1] < inputs || start.elapsed().as_secs() < seconds {
        let parent = random.below(pool.len());
        let mut input = pool[parent].clone();
        for _ in 0..=random.below(3) {
            let other = &pool[random.below(pool.len())];
            mutate(&mut input, other, words, &mut random);
        }
        let before = Instant::now();
        let accepted = catch_unwind(|| parse(&input)).unwrap_or_else(|_| panic!("on b\"{}\"", input.escape_ascii()));
        assert!(seconds == 0 || before.elapsed().as_secs() < 20, "slow on b\"{}\"", input.escape_ascii());
        outcomes[usize::from(accepted)] += 1;
        if accepted && input.len() < 500 + 2 * samples[parent % samples.len()].len() {
            pool[samples.len() * (1 + random.below(3)) + parent % samples.len()] = input;
        }
    }
    println!("{} inputs refused, {} accepted", outcomes[0], outcomes[1]);
    assert!(outcomes.iter().all(|&count| count > inputs / 100));
}

fn mutate(input: &mut Vec<u8>, other: &[u8], words: &[&str], random: &mut Random) {
    let is_between_words: fn(&u8) -> bool = |byte| b" \n\"=,()[]".contains(byte);
    let is_line_break: fn(&u8) -> bool = |byte| *byte == b'\n';
    let at = random.below(input.len() + 1);
    let some = |length: usize| at..input.len().min(at + length);
    let (word, line) = (random.run(input, is_between_words), random.run(input, is_line_break));
    let (range, new): (_, Vec<u8>) = match random.below(12) {
        0 => (some(1), vec![random.below(256) as u8]),
        1 => (some(4), [0, 1, 2, -1, i32::MAX, i32::MIN][random.below(6)].to_le_bytes().into()),
        2 => (some(random.below(20)), Vec::new()),
        3 => (some(input.len()), Vec::new()),
        4 => (some(0), words[random.below(words.len())].repeat([1, 1, 1, 2, 3000][random.below(5)]).into()),
        5 => (word, words[random.below(words.len())].into()),
        6 => (word, NUMBERS[random.below(NUMBERS.len())].into()),
        7 => (word, input[random.run(input, is_between_words)].into()),
        8 => (word, random.below(40).to_string().into()),
        9 => (line, Vec::new()),
        10 => (line, input[random.run(input, is_line_break)].into()),
        _ => (line.start..line.start, [&other[random.run(other, is_line_break)], b"\n"].concat()),
    };
    input.splice(range, new);
}
