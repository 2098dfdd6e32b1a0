//! Connected components by union-find, with the elder rule.

use super::Bar;

#[derive(Clone)]
pub(crate) struct Components<'a> {
    births: &'a [f64],
    parents: Vec<u32>,
    bars: Vec<Bar>,
}

impl<'a> Components<'a> {
    pub(crate) fn new(births: &'a [f64]) -> Self {
        Self {
            births,
            parents: (0..births.len() as u32).collect(),
            bars: Vec::new(),
        }
    }

    pub(crate) fn root(&mut self, mut vertex: usize) -> usize {
        while self.parents[vertex] as usize != vertex {
            self.parents[vertex] = self.parents[self.parents[vertex] as usize];
            vertex = self.parents[vertex] as usize;
        }
        vertex
    }

    /// Joins two vertices, and tells whether they were apart. The younger component dies.
    pub(crate) fn join(&mut self, u: usize, v: usize, time: f64) -> bool {
        let (u, v) = (self.root(u), self.root(v));
        if u == v {
            return false;
        }
        let (elder, younger) = if self.births[u] < self.births[v] {
            (u, v)
        } else {
            (v, u)
        };
        self.parents[younger] = elder as u32;
        if time > self.births[younger] {
            self.bars.push(Bar {
                birth: self.births[younger],
                death: time,
            });
        }
        true
    }

    pub(super) fn into_bars(mut self) -> Vec<Bar> {
        let roots = (0..self.parents.len()).filter(|&v| self.parents[v] as usize == v);
        self.bars.extend(roots.map(|v| Bar {
            birth: self.births[v],
            death: f64::INFINITY,
        }));
        self.bars
    }
}
