//! A set of triangles, as a row of apexes for each of their edges.

use crate::geometry::simd::keep_lines_whole;

/// One bit for each vertex.
#[derive(Clone, Copy, PartialEq)]
#[repr(align(64))]
pub(super) struct Row<const W: usize>([u64; W]);

macro_rules! word_by_word {
    ($($name:ident $method:ident $op:tt),*) => {$(
        impl<const W: usize> std::ops::$name for Row<W> {
            type Output = Self;

            #[inline(always)]
            fn $method(mut self, other: Self) -> Self {
                for word in 0..W {
                    self.0[word] $op other.0[word];
                }
                self
            }
        }
    )*};
}
word_by_word!(BitAnd bitand &=, BitOr bitor |=, BitXor bitxor ^=);

impl<const W: usize> Row<W> {
    pub(super) const EMPTY: Self = Self([0; W]);

    #[inline(always)]
    fn has(&self, vertex: usize) -> bool {
        self.0[vertex / 64] >> (vertex % 64) & 1 == 1
    }

    #[inline(always)]
    pub(super) fn flip(&mut self, vertex: usize) {
        self.0[vertex / 64] ^= 1 << (vertex % 64);
    }

    #[inline(always)]
    fn is_empty(&self) -> bool {
        self.0.iter().fold(0, |any, word| any | word) == 0
    }

    #[inline(always)]
    pub(super) fn first(&self) -> Option<usize> {
        let word = self.0.iter().position(|word| *word != 0)?;
        Some(64 * word + self.0[word].trailing_zeros() as usize)
    }

    #[inline(always)]
    fn for_each(self, mut visit: impl FnMut(usize)) {
        for (index, mut word) in self.0.into_iter().enumerate() {
            while word != 0 {
                visit(64 * index + word.trailing_zeros() as usize);
                word &= word - 1;
            }
        }
    }
}

/// The values that a cocycle must take on the triangles of a new edge.
pub(super) struct Extension<const W: usize> {
    /// The apexes of those on which it is 1.
    pub(super) apexes: Row<W>,
    /// Two vertices whose tetrahedron with the edge does not add up to zero even so.
    pub(super) failure: Option<[usize; 2]>,
}

/// The far ends of a vertex's edges that have a row, and the index of each edge's row.
type Edges<const W: usize> = (Row<W>, Vec<u32>);

pub(super) struct Cocycle<const W: usize> {
    /// The first is empty, and stands for every edge that has none.
    rows: Vec<Row<W>>,
    /// This is set for each vertex that is touched.
    edges: Vec<Option<Box<Edges<W>>>>,
    vertices: Vec<usize>,
}

impl<const W: usize> Cocycle<W> {
    pub(super) fn new(n: usize) -> Self {
        Self {
            rows: vec![Row::EMPTY],
            edges: vec![None; n],
            vertices: Vec::new(),
        }
    }

    /// The vertices that it has touched, in the order in which it did.
    pub(super) fn vertices(&self) -> &[usize] {
        &self.vertices
    }

    #[inline(always)]
    fn row(&self, u: usize, v: usize) -> &Row<W> {
        &self.rows[self.edges[u]
            .as_ref()
            .map_or(0, |edges| edges.1[v] as usize)]
    }

    fn row_mut(&mut self, u: usize, v: usize) -> &mut Row<W> {
        let mut index = self.edges[u]
            .as_ref()
            .map_or(0, |edges| edges.1[v] as usize);
        if index == 0 {
            let n = self.edges.len();
            index = self.rows.len();
            self.rows.push(Row::EMPTY);
            for (from, to) in [(u, v), (v, u)] {
                self.vertices
                    .extend(self.edges[from].is_none().then_some(from));
                let (ends, indices) = &mut **self.edges[from]
                    .get_or_insert_with(|| Box::new((Row::EMPTY, vec![0; n])));
                ends.flip(to);
                indices[to] = index as u32;
            }
        }
        &mut self.rows[index]
    }

    /// Adds the triangles of an edge with each of `apexes`.
    pub(super) fn flip_triangles(&mut self, [u, v]: [usize; 2], apexes: Row<W>) {
        apexes.for_each(|apex| {
            self.row_mut(u, v).flip(apex);
            self.row_mut(u, apex).flip(v);
            self.row_mut(v, apex).flip(u);
        });
    }

    pub(super) fn add(&mut self, other: &Self) {
        for &u in &other.vertices {
            other.edges[u]
                .as_ref()
                .map_or(Row::EMPTY, |edges| edges.0)
                .for_each(|v| {
                    if v < u && !other.row(u, v).is_empty() {
                        let row = self.row_mut(u, v);
                        *row = *row ^ *other.row(u, v);
                    }
                });
        }
    }

    /// Extends it over a new edge, unless it is 0 on all triangles nearby. Every cocycle is extended along the same forest.
    #[inline(always)]
    pub(super) fn extension(
        &self,
        [u, v]: [usize; 2],
        lune: Row<W>,
        adjacent: &[Row<W>],
    ) -> Option<Extension<W>> {
        let ends = |end: usize| self.edges[end].as_ref().map_or(Row::EMPTY, |edges| edges.0);
        if ((ends(u) | ends(v)) & lune).is_empty() {
            return None;
        }
        // Given the value at `apex`, these are the values that its neighbours in the lune must have.
        let implied = |apex: usize, apexes: &Row<W>| {
            *self.row(u, apex)
                ^ *self.row(v, apex)
                ^ Row([u64::from(apexes.has(apex)).wrapping_neg(); W])
        };
        let (mut apexes, mut unset, mut open) = (Row::EMPTY, lune, Row::EMPTY);
        while let Some(root) = unset.first() {
            let apex = open.first().unwrap_or(root);
            if open.has(apex) {
                open.flip(apex)
            } else {
                unset.flip(apex)
            }
            let found = unset & adjacent[apex];
            (apexes, unset, open) = (
                apexes | (found & implied(apex, &apexes)),
                unset ^ found,
                open | found,
            );
        }
        // The rows are fetched from far apart, which overlaps only in a loop without branches.
        let (mut wrong, failures) = (Row::EMPTY, |apex| {
            (implied(apex, &apexes) ^ apexes) & adjacent[apex] & lune
        });
        lune.for_each(
            #[inline(always)]
            |apex| {
                keep_lines_whole();
                wrong = wrong | failures(apex);
            },
        );
        let failure = wrong
            .first()
            .and_then(|first| Some([first, failures(first).first()?]));
        Some(Extension { apexes, failure })
    }

    /// Whether it adds up to 1 on the tetrahedron of a new edge and two more vertices.
    pub(super) fn fails_on(
        &self,
        [u, v]: [usize; 2],
        [a, b]: [usize; 2],
        extension: &Extension<W>,
    ) -> bool {
        extension.apexes.has(a)
            ^ extension.apexes.has(b)
            ^ self.row(u, a).has(b)
            ^ self.row(v, a).has(b)
    }
}
