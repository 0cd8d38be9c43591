//! Reads the numbers of a Gmsh file, in text or in binary, and knows where it is.

use std::fmt::Display;

use crate::case::text::{decode_lines, quote};
use crate::mesh::vector::Vector;
use crate::{Error, Result};

/// How a binary file stores numbers.
#[derive(Clone, Copy)]
pub struct Binary {
    pub big_endian: bool,
    /// The bytes of a count or a tag: 4 or 8.
    pub size: usize,
}

pub struct Cursor<'a> {
    bytes: &'a [u8],
    at: usize,
    pub origin: &'a str,
    /// The name of the open section.
    pub section: String,
    /// `None` for text, which binary files have too.
    pub binary: Option<Binary>,
}

impl<'a> Cursor<'a> {
    pub fn new(bytes: &'a [u8], origin: &'a str) -> Self {
        Self { bytes, at: 0, origin, section: String::new(), binary: None }
    }

    pub fn error(&self, cause: impl Display) -> Error {
        let before = &self.bytes[..self.at];
        let place = match before.contains(&0) {
            true => format!("{}: byte {}", self.origin, self.at),
            false => format!("{}:{}", self.origin, 1 + before.iter().filter(|&&byte| byte == b'\n').count()),
        };
        Error::input(if self.section.is_empty() { place } else { format!("{place}: ${}", self.section) }, cause)
    }

    pub fn truncated(&self) -> Error {
        self.error("the file is truncated: it ends in the middle of a section")
    }

    pub fn is_at_end(&self) -> bool {
        self.rest().trim_ascii_start().is_empty()
    }

    #[cold]
    pub fn unexpected(&self, wanted: &str, word: &[u8]) -> Error {
        if self.is_at_end() && !word.starts_with(b"$End") {
            return self.truncated();
        }
        let hint = match word {
            [b'$', ..] => ": the section holds fewer entries than its header claims",
            _ if word.contains(&b',') => " (decimals take a point)",
            _ => "",
        };
        self.error(format!("expected {wanted}, not {}{hint}", quote(&decode_lines(&word[..word.len().min(100)]))))
    }

    fn rest(&self) -> &'a [u8] {
        &self.bytes[self.at..]
    }

    /// The next run of characters that are not white space. It is empty at the end of the file.
    #[inline]
    pub fn word(&mut self) -> &'a [u8] {
        let rest = self.rest().trim_ascii_start();
        let length = rest.iter().position(u8::is_ascii_whitespace).unwrap_or(rest.len());
        self.at = self.bytes.len() - rest.len() + length;
        &rest[..length]
    }

    /// Skips the next word if it is `word`.
    pub fn eat(&mut self, word: &[u8]) -> bool {
        self.rest().trim_ascii_start().starts_with(word) && !self.word().is_empty()
    }

    /// The rest of the line, trimmed. The cursor stays before the line break.
    pub fn rest_of_line(&mut self) -> &'a [u8] {
        let rest = self.rest();
        let length = rest.iter().position(|&byte| byte == b'\n').unwrap_or(rest.len());
        self.at += length;
        rest[..length].trim_ascii()
    }

    /// Moves to the next line, and reads numbers in this way from there on.
    pub fn switch_to(&mut self, binary: Option<Binary>) {
        if binary.is_some() {
            self.rest_of_line();
            self.at = self.bytes.len().min(self.at + 1);
        }
        self.binary = binary;
    }

    pub fn end_section(&mut self) -> Result<()> {
        let end = format!("$End{}", self.section);
        let word = self.word();
        if word.eq_ignore_ascii_case(end.as_bytes()) {
            self.section.clear();
            self.binary = None;
            Ok(())
        } else if self.is_at_end() {
            Err(self.truncated())
        } else {
            Err(self.error(format!("expected {end}: the section holds more than its header claims, or is damaged")))
        }
    }

    /// Moves to the end of the section, unread.
    pub fn skip_section(&mut self) -> Result<()> {
        let end = format!("$End{}", self.section);
        let length = self.rest().windows(end.len()).position(|window| window[0] == b'$' && window == end.as_bytes());
        self.at += length.ok_or_else(|| self.truncated())?;
        Ok(())
    }

    #[inline]
    fn raw(&mut self, size: usize, big_endian: bool) -> Result<u64> {
        let bytes = self.rest().get(..size).ok_or_else(|| self.truncated())?;
        self.at += size;
        let push = |value: u64, &byte: &u8| value << 8 | u64::from(byte);
        Ok(if big_endian { bytes.iter().fold(0, push) } else { bytes.iter().rev().fold(0, push) })
    }

    #[inline]
    fn whole_word(&mut self) -> Result<i64> {
        let word = self.word();
        if (1..=18).contains(&word.len()) && word.iter().all(u8::is_ascii_digit) {
            return Ok(word.iter().fold(0, |value, digit| 10 * value + i64::from(digit - b'0')));
        }
        let number = parse_real(word).filter(|number| number.fract() == 0.0);
        number.map(|number| number as i64).ok_or_else(|| self.unexpected("a whole number", word))
    }

    /// C's `int`.
    #[inline]
    pub fn int(&mut self) -> Result<i64> {
        match self.binary {
            Some(binary) => Ok((self.raw(4, binary.big_endian)? as i32).into()),
            None => self.whole_word(),
        }
    }

    /// A tag or a count.
    #[inline]
    pub fn size(&mut self) -> Result<u64> {
        match self.binary {
            Some(binary) => self.raw(binary.size, binary.big_endian),
            None => u64::try_from(self.whole_word()?).map_err(|_| self.error("a tag or a count is negative")),
        }
    }

    /// A count of things with at least `numbers` numbers each, which the rest of the file must have room for.
    pub fn count(&mut self, things: &str, numbers: usize) -> Result<usize> {
        let (count, left) = (self.size()?, self.rest().len());
        if count > (left / (2 * numbers)) as u64 {
            return Err(self.error(format!(
                "the header claims {count} {things}, but only {left} bytes follow: the file is truncated or damaged"
            )));
        }
        Ok(count as usize)
    }

    pub fn dimension(&mut self) -> Result<usize> {
        match self.int()? {
            dim @ 0..=3 => Ok(dim as usize),
            dim => Err(self.error(format!("a dimension must be from 0 to 3, not {dim}"))),
        }
    }

    /// A count, and as many `int`s.
    pub fn ints(&mut self, things: &str) -> Result<Vec<i64>> {
        (0..self.count(things, 1)?).map(|_| self.int()).collect()
    }

    #[inline]
    pub fn real(&mut self) -> Result<f64> {
        match self.binary {
            Some(binary) => Ok(f64::from_bits(self.raw(8, binary.big_endian)?)),
            None => {
                let word = self.word();
                parse_real(word).ok_or_else(|| self.unexpected("a number", word))
            }
        }
    }

    pub fn skip_reals(&mut self, count: usize) -> Result<()> {
        (0..count).try_for_each(|_| self.real().map(drop))
    }

    pub fn point(&mut self) -> Result<Vector> {
        let x = [self.real()?, self.real()?, self.real()?];
        // Beyond this, products of lengths overflow.
        match x.iter().all(|x| x.abs() < 1e50) {
            true => Ok(x),
            false => Err(self.error(format!("a node has the coordinates {x:?}, which are not finite or too large"))),
        }
    }
}

#[inline]
fn parse_real(word: &[u8]) -> Option<f64> {
    str::from_utf8(word).ok()?.parse().ok()
}
