//! Bit matrices with rows of whole cache lines.

use crate::geometry::simd::{keep_lines_whole, vectorised};
use crate::geometry::split_rows;

/// 512 bits: one vector on the widest path.
#[derive(Clone, Copy, Default, PartialEq)]
#[repr(C, align(64))]
pub(super) struct Line(pub(super) [u64; 8]);

pub(super) const LINE_BITS: usize = 512;

macro_rules! word_by_word {
    ($($name:ident $method:ident $op:tt),*) => {$(
        impl std::ops::$name for Line {
            type Output = Self;

            #[inline(always)]
            fn $method(mut self, other: Self) -> Self {
                keep_lines_whole();
                for i in 0..8 {
                    self.0[i] $op other.0[i];
                }
                self
            }
        }
    )*};
}
word_by_word!(BitAnd bitand &=, BitOr bitor |=, BitXor bitxor ^=);

impl Line {
    /// All ones or all zeros.
    #[inline(always)]
    pub(super) fn splat(bit: bool) -> Self {
        Self([u64::from(bit).wrapping_neg(); 8])
    }

    /// One bit. Built in a register, because a vector load stalls on a recent narrow store.
    #[inline(always)]
    pub(super) fn only(bit: usize) -> Self {
        let mut line = Self::default();
        for i in 0..8 {
            line.0[i] = u64::from(i == bit / 64) << (bit % 64);
        }
        line
    }

    #[inline(always)]
    pub(super) fn without(self, other: Self) -> Self {
        self & (other ^ Self::splat(true))
    }

    #[inline(always)]
    pub(super) fn any(self) -> bool {
        self.0.iter().fold(0, |any, word| any | word) != 0
    }

    #[inline(always)]
    pub(super) fn first(self) -> Option<usize> {
        first(&[self])
    }
}

#[inline(always)]
pub(super) fn get(row: &[Line], v: usize) -> bool {
    row[v / LINE_BITS].0[v / 64 % 8] >> (v % 64) & 1 == 1
}

#[inline(always)]
pub(super) fn set(row: &mut [Line], v: usize) {
    row[v / LINE_BITS].0[v / 64 % 8] |= 1 << (v % 64);
}

#[inline(always)]
pub(super) fn first(row: &[Line]) -> Option<usize> {
    first_common(row, row)
}

#[inline(always)]
pub(super) fn first_common(a: &[Line], b: &[Line]) -> Option<usize> {
    // Word by word, because light vertices come first and the answer is usually among them.
    for (index, (a, b)) in a.iter().zip(b).enumerate() {
        for word in 0..8 {
            let common = a.0[word] & b.0[word];
            if common != 0 {
                return Some(index * LINE_BITS + 64 * word + common.trailing_zeros() as usize);
            }
        }
    }
    None
}

#[inline(always)]
pub(super) fn count(row: &[Line]) -> usize {
    let mut count = 0;
    for line in row {
        keep_lines_whole();
        count += line
            .0
            .iter()
            .map(|word| word.count_ones() as usize)
            .sum::<usize>();
    }
    count
}

/// Calls `visit` with each set bit below `end`, in order.
#[inline(always)]
pub(super) fn for_ones(row: &[Line], end: usize, mut visit: impl FnMut(usize)) {
    for index in 0..end.div_ceil(64) {
        let mut word =
            row[index / 8].0[index % 8] & u64::MAX >> (64 * index + 64).saturating_sub(end);
        while word != 0 {
            visit(64 * index + word.trailing_zeros() as usize);
            word &= word - 1;
        }
    }
}

/// Several n × n bit matrices, with the layers of each row side by side.
#[derive(Default)]
pub(super) struct BitMatrix {
    n: usize,
    width: usize,
    layers: usize,
    lines: Vec<Line>,
}

impl BitMatrix {
    /// Clears the matrix and gives it a new size.
    pub(super) fn reset(&mut self, n: usize, layers: usize) {
        (self.n, self.width, self.layers) = (n, n.div_ceil(LINE_BITS), layers);
        self.lines.clear();
        self.lines.resize(
            n.next_multiple_of(64) * layers * self.width,
            Line::default(),
        );
    }

    /// Lines in a row.
    #[inline(always)]
    pub(super) fn width(&self) -> usize {
        self.width
    }

    #[inline(always)]
    pub(super) fn row(&self, u: usize, layer: usize) -> &[Line] {
        &self.lines[(u * self.layers + layer) * self.width..][..self.width]
    }

    #[inline(always)]
    pub(super) fn row_mut(&mut self, u: usize, layer: usize) -> &mut [Line] {
        &mut self.lines[(u * self.layers + layer) * self.width..][..self.width]
    }

    /// All layers of one row.
    #[inline(always)]
    pub(super) fn rows_mut(&mut self, u: usize) -> &mut [Line] {
        &mut self.lines[u * self.layers * self.width..][..self.layers * self.width]
    }

    #[inline(always)]
    pub(super) fn link(&mut self, u: usize, v: usize, layer: usize) {
        set(self.row_mut(u, layer), v);
        set(self.row_mut(v, layer), u);
    }

    #[inline(always)]
    pub(super) fn unlink(&mut self, u: usize, v: usize, layer: usize) {
        for (row, bit) in [(u, v), (v, u)] {
            self.row_mut(row, layer)[bit / LINE_BITS].0[bit / 64 % 8] &= !(1 << (bit % 64));
        }
    }

    /// Hands each vertex's rows, all layers together, to `work`. See [`split_rows`].
    pub(super) fn all_rows(&mut self, work: impl Fn(usize, &mut [Line]) -> bool + Sync) -> bool {
        let length = self.layers * self.width;
        split_rows(&mut self.lines, self.n, |_| length, work)
    }

    /// Sets or clears, on both sides of the diagonal, the bits of a lower triangle.
    pub(super) fn mirror(&mut self, layer: usize, lower: &Self, lower_layer: usize, bit: bool) {
        vectorised(
            #[inline(always)]
            || {
                let fill = Line::splat(bit);
                for top in (0..self.n).step_by(64) {
                    for line in 0..=top / LINE_BITS {
                        let mut blocks = [Line::default(); 64];
                        let mut filled = Line::default();
                        for (i, block) in blocks.iter_mut().enumerate() {
                            *block = lower.row(top + i, lower_layer)[line];
                            let target = &mut self.row_mut(top + i, layer)[line];
                            *target = target.without(*block) | (*block & fill);
                            filled = filled | *block;
                        }
                        transpose_blocks(&mut blocks);
                        for word in (0..8).filter(|&word| filled.0[word] != 0) {
                            for (i, block) in blocks.iter().enumerate() {
                                let row = self.row_mut(line * LINE_BITS + 64 * word + i, layer);
                                let target = &mut row[top / LINE_BITS].0[top / 64 % 8];
                                *target = (*target & !block.0[word]) | (block.0[word] & fill.0[0]);
                            }
                        }
                    }
                }
            },
        );
    }
}

/// Transposes eight 64 × 64 blocks at once, by swapping ever smaller quadrants.
#[inline(always)]
fn transpose_blocks(rows: &mut [Line; 64]) {
    let mut mask = u64::MAX >> 32;
    for size in [32, 16, 8, 4, 2, 1] {
        for pair in rows.chunks_exact_mut(2 * size) {
            let (upper, lower) = pair.split_at_mut(size);
            for (a, b) in upper.iter_mut().zip(lower) {
                keep_lines_whole();
                for i in 0..8 {
                    let swap = (a.0[i] >> size ^ b.0[i]) & mask;
                    a.0[i] ^= swap << size;
                    b.0[i] ^= swap;
                }
            }
        }
        mask ^= mask << (size / 2);
    }
}
