//! `[tables]`: files of two columns, as people and spreadsheets save them.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use super::expr::{Table, check_function_name};
use super::section::Section;
use super::text::{decode, quote};
use crate::{Error, Result};

const LARGEST_FILE: u64 = 256 << 20;
/// Of those that read equally many rows, the first counts. A space stands for any white space.
const SEPARATORS: [u8; 5] = *b";\t|, ";

/// What is wrong, with the number of its line if it has one.
type Fault = (Option<usize>, String);

pub fn read(tables: &Section) -> Result<Vec<Arc<Table>>> {
    let mut all = Vec::new();
    for entry in tables.entries {
        check_function_name(&entry.name).map_err(|cause| entry.error(cause))?;
        let Some(path) = tables.path(&entry.name)? else { continue };
        let file = path.value.display().to_string();
        let rows = read_text(&path.value).map_err(|cause| (None, cause)).and_then(|text| parse(&text));
        let rows = rows.map_err(|(line, cause)| {
            let line = line.map(|line| format!(":{line}")).unwrap_or_default();
            Error::input(&path.place, format!("{file}{line}: {cause}"))
        })?;
        all.push(Arc::new(Table { name: entry.name.clone(), file, rows }));
    }
    Ok(all)
}

fn read_text(path: &Path) -> Result<String, String> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(LARGEST_FILE + 1).read_to_end(&mut bytes));
    match read.map_err(|cause| format!("cannot read the table: {cause}"))? {
        length if length as u64 > LARGEST_FILE => Err(format!("the table is over {} MB", LARGEST_FILE >> 20)),
        _ if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xD0\xCF\x11\xE0") => {
            Err("this is a workbook: save its sheet as CSV".into())
        }
        _ => Ok(decode(&bytes)?.into_owned()),
    }
}

/// The cells of a line that are not empty, each with its column.
fn cells(line: &str, separator: u8) -> Vec<(usize, &str)> {
    let mut is_quoted = false;
    let ends_cell = |c: char| {
        is_quoted ^= c == '"';
        !is_quoted && if separator == b' ' { c.is_ascii_whitespace() } else { c == char::from(separator) }
    };
    let all = line
        .split(ends_cell)
        .map(|cell| cell.trim_matches(|c: char| c.is_whitespace() || "\"'\u{FEFF}\u{200B}\u{1A}".contains(c)));
    let filled = all.enumerate().filter(|(_, cell)| !cell.is_empty());
    filled.enumerate().map(|(count, (column, cell))| (if separator == b' ' { count } else { column }, cell)).collect()
}

/// With a decimal point or a decimal comma.
fn number(cell: &str) -> Option<f64> {
    cell.replace(',', ".").replace('\u{2212}', "-").parse().ok().filter(|value: &f64| value.is_finite())
}

/// Whether `mark` could set off thousands in a number, as in 12,500.
fn may_be_grouped(cell: &str, mark: char) -> bool {
    let is_digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
    cell.trim_start_matches(['-', '+', '\u{2212}']).split_once(mark).is_some_and(|(front, back)| {
        (1..=3).contains(&front.len())
            && !front.starts_with('0')
            && back.len() == 3
            && is_digits(front)
            && is_digits(back)
    })
}

/// Refuses a file in which a point or a comma may set off thousands.
fn check_marks(numbers: &[(usize, &str)], separator: u8) -> Result<(), Fault> {
    let with = |mark: char| numbers.iter().filter(move |(_, cell)| cell.contains(mark));
    if let (Some((line, point)), Some((other, comma))) = (with('.').next(), with(',').next()) {
        let (point, comma) = (quote(point), quote(comma));
        let cause = format!(
            "{point} has a point, but {comma} in line {other} has a comma; use one decimal mark, and none for thousands"
        );
        return Err((Some(*line), cause));
    }
    // Semicolons go with decimal commas, and the other separators with decimal points.
    let unusual = if separator == b';' { '.' } else { ',' };
    let is_doubtful = with(unusual).all(|(_, cell)| may_be_grouped(cell, unusual))
        && (separator == b',' || with(unusual).count() < numbers.len());
    match with(unusual).next() {
        Some((line, cell)) if is_doubtful => {
            let cause = format!(
                "{} may have a decimal mark or one for thousands; give it a fourth decimal, or no mark",
                quote(cell)
            );
            Err((Some(*line), cause))
        }
        _ => Ok(()),
    }
}

/// The lines that are no comments, with their numbers.
fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> + Clone {
    // A spreadsheet's errors also start with a hash.
    const ERRORS: [&str; 6] = ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?"];
    let starts_with = |line: &str, marks: &[&str]| marks.iter().any(|mark| line.trim_start().starts_with(mark));
    (1..).zip(text.lines()).filter(move |(_, line)| !starts_with(line, &["#", "%", "//"]) || starts_with(line, &ERRORS))
}

/// How many cells of a line are numbers, and how many are not.
fn census(line: &str, separator: u8) -> (usize, usize) {
    let cells = cells(line, separator);
    let numbers = cells.iter().filter(|(_, cell)| number(cell).is_some()).count();
    (numbers, cells.len() - numbers)
}

/// The separator that gives the most rows of numbers, and the last line of the title and the header. That line has no
/// number, so a first row with a slip in it does not pass for a header.
fn layout(text: &str) -> Option<(u8, usize)> {
    let score = |separator: &u8| {
        let counts = || lines(text).take(1000).map(|(_, line)| census(line, *separator));
        (counts().filter(|count| matches!(count, (2.., 0))).count(), counts().filter(|count| count.0 >= 2).count())
    };
    let separator = SEPARATORS.into_iter().rev().max_by_key(score).filter(|best| score(best).1 > 0)?;
    let counts = lines(text).map(|(line, text)| (line, census(text, separator)));
    let first = counts
        .clone()
        .find(|(_, count)| matches!(count, (2.., 0)))
        .or(counts.clone().find(|(_, count)| count.0 >= 2))?;
    let words = counts.take_while(|(line, _)| *line < first.0).filter(|(_, count)| matches!(count, (0, 1..)));
    Some((separator, words.last().map_or(0, |(line, _)| line)))
}

fn parse(text: &str) -> Result<Vec<[f64; 2]>, Fault> {
    let (separator, header) =
        layout(text).ok_or((None, "a table needs two columns of numbers, but no line has two".into()))?;
    let (mut rows, mut numbers, mut columns) = (Vec::<[f64; 2]>::new(), Vec::new(), None);
    for (line, text) in lines(text).filter(|(line, _)| *line > header) {
        let fault = |cause: String| (Some(line), cause);
        let pair = match cells(text, separator)[..] {
            [] => continue,
            [first, second] => [first, second],
            [(_, cell)] => {
                return Err(fault(format!("a table has two columns, but this row has only {}", quote(cell))));
            }
            ref many => {
                let hint = if separator == b',' { "; decimal commas need semicolons between the columns" } else { "" };
                return Err(fault(format!("a table has two columns, but this row has {}{hint}", many.len())));
            }
        };
        let [argument, value] =
            pair.map(|(_, cell)| number(cell).ok_or_else(|| fault(format!("{} is not a plain number", quote(cell)))));
        let (argument, value, places) = (argument?, value?, pair.map(|(column, _)| column));
        if *columns.get_or_insert(places) != places && separator != b'\t' {
            return Err(fault("the numbers are in other columns than those above".into()));
        }
        numbers.extend(pair.map(|(_, cell)| (line, cell)));
        if let Some([last, _]) = rows.last().filter(|last| last[0] >= argument) {
            check_marks(&numbers, separator)?;
            return Err(fault(format!(
                "the rows are out of order: the first column must rise, but {argument} follows {last}"
            )));
        }
        rows.push([argument, value]);
    }
    check_marks(&numbers, separator)?;
    if rows.len() < 2 { Err((None, "a table needs at least two rows of numbers".into())) } else { Ok(rows) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spreadsheets_files_read_alike() {
        for text in [
            "t,q\n0,1.5\n0.25,-2e3\n",
            "Pump 3, run 12;;\r\n;;\r\nZeit;Q;\r\n0;1,5;\r\n;;\r\n0,25;-2,0E+03;\r\n",
            "sep=,\n\"0\",\"1,5\"\n\"0,25\",\"-2000\"",
            "# t q\n  0   1.5\n\n .25\t\u{2212}2000\n",
            "2024,pump\nt,q\n0,1.5\n0.25,-2000\n",
            "0 1,5\n0,25 -2000\n",
            ",t,q\n,0, 1.5\n,0.25, -2000\n",
        ] {
            assert_eq!(parse(text), Ok(vec![[0.0, 1.5], [0.25, -2000.0]]), "{text}");
        }
    }

    #[test]
    fn fuzz_tables() {
        let samples = ["t,q\n0,1.5\n0.25,-2e3\n1,4\n", "Zeit;Q\r\n0;1,5\r\n1;2\r\n2;3\r\n", "# t q\n0\t1\n1\t2\n"];
        let words = [";", ",", "\t", "|", "\"", "#N/A", "\u{2212}", "1,200", "\u{FEFF}"];
        keelflow_fuzz::fuzz(&samples.map(str::as_bytes), &words, |bytes| {
            let rows = decode(bytes).ok().and_then(|text| parse(&text).ok());
            rows.inspect(|rows| assert!(rows.is_sorted_by(|a, b| a[0] < b[0]))).is_some()
        });
    }

    #[test]
    fn a_doubtful_file_is_refused_at_its_line() {
        for (text, line, cause) in [
            ("0,1\n2,3\n1,4\n", 3, "out of order"),
            ("t,q\n0,1\n0,5,1,5\n2,3\n", 3, "semicolons"),
            ("0;0,5\n1;1.200\n", 2, "one decimal mark"),
            ("0,900\n1,\"1,200\"\n", 2, "thousands"),
            ("\"1,000\",\"1,200\"\n\"2,000\",\"2,400\"\n", 1, "thousands"),
            ("t,q\n0,n/a\n1,2\n2,3\n", 2, "`n/a` is not"),
            ("0,1\n1,\n2,3\n", 2, "has only `1`"),
            ("t,q\nNaN,1\n1,2\n2,3\n", 2, "`NaN` is not"),
            ("t;q;note\n0;1;ok\n1;2;ok\n", 2, "this row has 3"),
        ] {
            let fault = parse(text).unwrap_err();
            assert!(fault.0 == Some(line) && fault.1.contains(cause), "{text}: {fault:?}");
        }
    }
}
