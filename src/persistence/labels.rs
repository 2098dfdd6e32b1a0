//! Labels: sets of live H1 classes, added by symmetric difference.
//!
//! Each distinct set is stored once, and labels that become equal are merged by union-find. A death
//! therefore touches distinct labels, and not the many edges that carry them.

use std::{cmp::Ordering, collections::hash_map::Entry};

use rustc_hash::FxHashMap;

/// A class is named by its rank in order of birth, so the youngest is the largest.
pub(super) type Class = u32;
pub(super) type Label = u32;
pub(super) const EMPTY: Label = 0;

pub(super) struct Labels {
    parents: Vec<Label>,
    /// Sorted. Meaningful for roots only.
    sets: Vec<Vec<Class>>,
    by_set: FxHashMap<Vec<Class>, Label>,
    /// For each class, every label that holds it, and some that once did.
    holders: Vec<Vec<Label>>,
    live: Vec<Class>,
    scratch: Vec<Class>,
}

impl Labels {
    pub(super) fn new() -> Self {
        Self {
            parents: vec![EMPTY],
            sets: vec![Vec::new()],
            by_set: FxHashMap::from_iter([(Vec::new(), EMPTY)]),
            holders: Vec::new(),
            live: Vec::new(),
            scratch: Vec::new(),
        }
    }

    /// The live classes, oldest first.
    pub(super) fn live(&self) -> &[Class] {
        &self.live
    }

    pub(super) fn count(&self) -> usize {
        self.parents.len()
    }

    pub(super) fn classes(&mut self, label: Label) -> &[Class] {
        let root = self.root(label);
        &self.sets[root as usize]
    }

    #[inline(always)]
    pub(super) fn root(&mut self, mut label: Label) -> Label {
        while self.parents[label as usize] != label {
            self.parents[label as usize] = self.parents[self.parents[label as usize] as usize];
            label = self.parents[label as usize];
        }
        label
    }

    /// Starts a class, and gives the label that holds it alone.
    pub(super) fn birth(&mut self) -> Label {
        let class = self.holders.len() as Class;
        self.holders.push(Vec::new());
        self.live.push(class);
        self.intern(&[class])
    }

    pub(super) fn intern(&mut self, set: &[Class]) -> Label {
        if let Some(&label) = self.by_set.get(set) {
            return label;
        }
        let label = self.parents.len() as Label;
        self.parents.push(label);
        self.sets.push(set.to_vec());
        self.by_set.insert(set.to_vec(), label);
        for &class in set {
            self.holders[class as usize].push(label);
        }
        label
    }

    /// The sum of two roots.
    #[inline(always)]
    pub(super) fn add(&mut self, a: Label, b: Label) -> Label {
        if a == b || a == EMPTY || b == EMPTY {
            a ^ b
        } else {
            self.add_sets(a, b)
        }
    }

    fn add_sets(&mut self, a: Label, b: Label) -> Label {
        let mut sum = std::mem::take(&mut self.scratch);
        symmetric_difference(&self.sets[a as usize], &self.sets[b as usize], &mut sum);
        let label = self.intern(&sum);
        self.scratch = sum;
        label
    }

    /// Makes two different roots equal by ending the youngest class that they differ in.
    pub(super) fn identify(&mut self, a: Label, b: Label) -> Class {
        let mut relation = Vec::new();
        symmetric_difference(
            &self.sets[a as usize],
            &self.sets[b as usize],
            &mut relation,
        );
        let dying = *relation
            .last()
            .expect("different roots hold different sets");
        self.live.retain(|&class| class != dying);
        for label in std::mem::take(&mut self.holders[dying as usize]) {
            if self.sets[label as usize].binary_search(&dying).is_err() {
                continue;
            }
            let old = std::mem::take(&mut self.sets[label as usize]);
            let mut new = self
                .by_set
                .remove_entry(&old)
                .expect("roots are interned")
                .0;
            symmetric_difference(&old, &relation, &mut new);
            match self.by_set.entry(new) {
                Entry::Occupied(equal) => self.parents[label as usize] = *equal.get(),
                Entry::Vacant(place) => {
                    for class in relation
                        .iter()
                        .filter(|class| old.binary_search(class).is_err())
                    {
                        self.holders[*class as usize].push(label);
                    }
                    self.sets[label as usize] = place.key().clone();
                    place.insert(label);
                }
            }
        }
        dying
    }
}

fn symmetric_difference(mut a: &[Class], mut b: &[Class], out: &mut Vec<Class>) {
    out.clear();
    while let ([x, a_rest @ ..], [y, b_rest @ ..]) = (a, b) {
        match x.cmp(y) {
            Ordering::Equal => (a, b) = (a_rest, b_rest),
            Ordering::Less => {
                out.push(*x);
                a = a_rest;
            }
            Ordering::Greater => {
                out.push(*y);
                b = b_rest;
            }
        }
    }
    out.extend_from_slice(a);
    out.extend_from_slice(b);
}
